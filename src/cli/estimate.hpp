#pragma once

// The options -estimate_*: the filter or smoother on a log, in place of a result.

#include "cli/command.hpp"
#include "pdre/options.hpp"

namespace pdre {

bool estimate_is_requested();

/// Collective. Reads the plant and the log, prints a summary and writes the file.
ExitStatus run_estimate(MPI_Comm comm, const Options& options);

}  // namespace pdre
