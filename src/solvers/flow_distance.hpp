#pragma once

#include <vector>

#include "solvers/solver.hpp"

namespace pdre {

/// How far a value V Y Vᵀ of a time stepper is from that of the exact flow on the same V: the
/// largest relative Frobenius error of X, X B and the gain, in the user's coordinates. Only the
/// constructor communicates.
class FlowDistance {
 public:
  FlowDistance(const Task& task, const Block& V);

  /// A gain that is tiny beside X and B counts against the largest that was noted here.
  void note_gain(const Matrix& y);
  double operator()(const Matrix& y, const Matrix& exact) const;

 private:
  /// The product left·Y·right, which has the norm of X B or of the gain.
  struct GainFactors {
    Matrix left, right;
    double peak = 0;
  };

  Matrix state_;  // Stands for V in norms.
  std::vector<GainFactors> gains_;
  bool covers_x_;
  double rtol_;
};

/// Collective. That distance from the flow of the solution's model at each stored time, and 0 for
/// t = 0. Throws SolveError.
std::vector<double> time_stepping_errors(const Task& task, const SolutionData& solution);

}  // namespace pdre
