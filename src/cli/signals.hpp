#pragma once

#include <functional>

namespace pdre {

/// Makes a write beyond the file size limit fail like any other, instead of killing the process.
/// It has to come before MPI starts, which creates files of its own.
void survive_file_size_limit();

/// From now on SIGTERM and SIGUSR1 only ask this rank to stop. The result tells whether one has
/// come, as Options::stop_requested should. PETSc must be initialised already, because it installs
/// a handler of its own for SIGTERM.
std::function<bool()> install_stop_signals();

}  // namespace pdre
