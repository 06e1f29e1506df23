#pragma once

#include "problem/solution_data.hpp"

namespace pdre {

/// The factor of the gain at every step of a finite horizon with a period. There may be millions,
/// so they are computed a stretch at a time.
class StepGains {
 public:
  /// For the ranks of `comm`. The solution must outlive this.
  StepGains(const SolutionData& solution, MPI_Comm comm) : solution_(solution), comm_(comm) {}

  /// Collective. For the step that is nearest to the Riccati time t. Throws SolveError.
  Matrix at(double t);

 private:
  const SolutionData& solution_;
  MPI_Comm comm_;
  long first_ = 0, end_ = 0;
  Matrix gains_;  ///< Of those steps, side by side.
};

}  // namespace pdre
