#include "cli/signals.hpp"

#include <array>
#include <atomic>
#include <csignal>

namespace pdre {
namespace {

constexpr std::array kStopSignals{SIGTERM, SIGUSR1};

// 0 if none has come. The handler may run in one of MPI's threads.
std::atomic<int> last_signal = 0;
static_assert(std::atomic<int>::is_always_lock_free);

}  // namespace

std::function<bool()> install_stop_signals() {
  struct sigaction action {};
  action.sa_handler = [](int number) { last_signal = number; };
  action.sa_flags = SA_RESTART;
  sigemptyset(&action.sa_mask);
  for (const int number : kStopSignals) sigaction(number, &action, nullptr);
  return [] { return last_signal != 0; };
}

void remove_stop_signals() {
  for (const int number : kStopSignals) std::signal(number, SIG_DFL);
  if (last_signal != 0) std::raise(last_signal);
}

}  // namespace pdre
