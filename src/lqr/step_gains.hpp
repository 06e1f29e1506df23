#pragma once

#include <vector>

#include "problem/solution_data.hpp"

namespace pdre {

/// The factor of the gain at every step of a finite horizon with a period. There may be millions,
/// so they are computed a stretch at a time. It does not communicate.
class StepGains {
 public:
  /// The solution must outlive this.
  explicit StepGains(const SolutionData& solution) : solution_(solution) {}

  /// For the step that is nearest to the Riccati time t.
  const Matrix& at(double t);

 private:
  const SolutionData& solution_;
  long first_ = 0;
  std::vector<Matrix> gains_;
};

}  // namespace pdre
