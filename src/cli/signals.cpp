#include "cli/signals.hpp"

#include <algorithm>
#include <atomic>
#include <csignal>
#include <string_view>

namespace pdre {
namespace {

// The handler may run in one of MPI's threads.
std::atomic<bool> stop_signalled = false;
static_assert(std::atomic<bool>::is_always_lock_free);

}  // namespace

void prepare_signals(int argc, char** argv) {
  std::signal(SIGXFSZ, SIG_IGN);
  if (std::find(argv, argv + argc, std::string_view("-dre_checkpoint")) != argv + argc) {
    install_stop_signals();
  } else {
    std::signal(SIGTERM, SIG_DFL);
  }
}

std::function<bool()> install_stop_signals() {
  struct sigaction action {};
  action.sa_handler = [](int) { stop_signalled = true; };
  action.sa_flags = SA_RESTART;
  sigemptyset(&action.sa_mask);
  for (const int number : {SIGTERM, SIGUSR1}) sigaction(number, &action, nullptr);
  return [] { return stop_signalled.load(); };
}

}  // namespace pdre
