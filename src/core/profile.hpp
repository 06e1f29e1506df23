#pragma once

#include <array>
#include <cstddef>

namespace pdre {

enum class Phase { factor, solve, multiply, orthogonalize, project, reduced, io };
constexpr int kPhaseCount = 7;
constexpr std::array<const char*, kPhaseCount> kPhaseNames{
    "factor", "solve", "multiply", "orthogonalize", "project", "reduced", "io"};

/// Where this rank's time went, and pdre's own collective traffic (not that inside PETSc).
struct Profile {
  std::array<double, kPhaseCount> seconds{};
  long reductions = 0;
  long reduced_bytes = 0;
  long broadcasts = 0;
  long broadcast_bytes = 0;
};

/// The totals since the program began. Subtract two to measure what lies between them.
const Profile& current_profile();
Profile operator-(Profile later, const Profile& earlier);

void count_reduction(std::size_t bytes);
void count_broadcast(std::size_t bytes);

/// Seconds on a monotonic clock.
double wall_seconds();

/// Charges its lifetime, less that of the timers inside it, to a phase, and logs a PETSc event.
class PhaseTimer {
 public:
  explicit PhaseTimer(Phase phase);
  ~PhaseTimer();
  PhaseTimer(const PhaseTimer&) = delete;
  PhaseTimer& operator=(const PhaseTimer&) = delete;

 private:
  int phase_;
  int enclosing_phase_;
};

}  // namespace pdre
