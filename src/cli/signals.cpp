#include "cli/signals.hpp"

#include <atomic>
#include <csignal>

namespace pdre {
namespace {

// The handler may run in one of MPI's threads.
std::atomic<bool> stop_signalled = false;
static_assert(std::atomic<bool>::is_always_lock_free);

}  // namespace

void survive_file_size_limit() { std::signal(SIGXFSZ, SIG_IGN); }

std::function<bool()> install_stop_signals() {
  struct sigaction action {};
  action.sa_handler = [](int) { stop_signalled = true; };
  action.sa_flags = SA_RESTART;
  sigemptyset(&action.sa_mask);
  for (const int number : {SIGTERM, SIGUSR1}) sigaction(number, &action, nullptr);
  return [] { return stop_signalled.load(); };
}

}  // namespace pdre
