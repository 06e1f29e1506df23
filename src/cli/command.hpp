#pragma once

#include "cli/arguments.hpp"

namespace pdre {

enum class ExitStatus { converged = 0, failure = 1, bad_input = 2, not_converged = 3, stopped = 4 };

/// Collective. Reads, solves, writes and reports as the options database says. Throws Error.
ExitStatus run_command(MPI_Comm comm, const Arguments& arguments);

/// Rank 0 prints the text on standard output.
void say(MPI_Comm comm, const std::string& lines);
/// Rank 0 prints the message on standard error, as one line after the command's name.
void complain(MPI_Comm comm, const std::string& message);

}  // namespace pdre
