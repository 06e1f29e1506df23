#pragma once

#include <functional>

namespace pdre {

/// Makes a write beyond the file size limit fail like any other, instead of killing the process.
/// If the arguments name a checkpoint, stop signals are remembered from now on; otherwise SIGTERM
/// just ends the process. Call it before MPI starts, and again after PETSc has, which answers
/// SIGTERM with a traceback.
void prepare_signals(int argc, char** argv);

/// From now on SIGTERM and SIGUSR1 only ask this rank to stop. The result tells whether one has
/// come, as Options::stop_requested should.
std::function<bool()> install_stop_signals();

}  // namespace pdre
