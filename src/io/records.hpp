#pragma once

// What results and checkpoints both record about a run.

#include <vector>

#include "io/archive/archive.hpp"
#include "io/archive/archive_reader.hpp"
#include "pdre/options.hpp"
#include "pdre/problem.hpp"

namespace pdre {

/// The root attributes options, command_line, versions and ranks.
void add_provenance(Archive& archive, MPI_Comm comm, const std::string& options);

/// The group /history.
void add_history(Archive& archive, const std::vector<Progress>& history);
std::vector<Progress> read_history(const ArchiveReader& reader);

/// Throws InputError if the file's format version is above the one that this release writes.
void require_known_version(const ArchiveReader& reader, double version, int newest);

inline std::string form_name(Form form) { return form == Form::control ? "control" : "filter"; }

}  // namespace pdre
