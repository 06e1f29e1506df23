#pragma once

// The ranks read parts of a file that rank 0 has open, where they see that very file. Under its
// name another machine may have none, or an older one on a disk of its own.

#include <memory>
#include <optional>

#include "io/archive/archive_reader.hpp"

namespace pdre {

/// Collective. Null on a rank that does not see the file. Only rank 0 has a reader.
std::unique_ptr<RawFile> open_on_each_rank(MPI_Comm comm,
                                           const std::optional<ArchiveReader>& reader);

/// Collective. The ranks do the reading for the reader's `raw_file().checksum(begin)`.
void share_checksum(MPI_Comm comm, std::optional<ArchiveReader>& reader, std::uint64_t begin);

}  // namespace pdre
