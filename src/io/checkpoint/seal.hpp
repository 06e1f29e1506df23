#pragma once

// A checkpoint begins with a block of text that gives its format version, its length and a
// checksum of all the rest. HDF5 skips that block, and is not let near a file that does not match
// it, because it can crash or loop on damaged metadata.

#include "io/archive/archive_reader.hpp"

namespace pdre {

constexpr const char* kCheckpointFormat = "pdre checkpoint";
constexpr int kCheckpointFormatVersion = 3;
constexpr std::size_t kSealBytes = 512;

/// Fills the first kSealBytes of a file that is otherwise complete.
void write_seal(RawFile& file);

/// Whether the file begins as a checkpoint does. It may still be damaged.
bool has_seal(RawFile& file);

/// Collective. Throws InputError unless every byte is as it was written, in a format that this
/// release knows. Only rank 0 has a reader.
void require_intact(MPI_Comm comm, std::optional<ArchiveReader>& reader);

}  // namespace pdre
