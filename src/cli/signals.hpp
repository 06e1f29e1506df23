#pragma once

#include <functional>

namespace pdre {

/// From now on SIGTERM and SIGUSR1 only ask this rank to stop. The result tells whether one has
/// come, as Options::stop_requested should.
std::function<bool()> install_stop_signals();

/// For a run that cannot stop in good order. These signals end the process again, and do so now if
/// one has come.
void remove_stop_signals();

}  // namespace pdre
