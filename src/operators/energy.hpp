#pragma once

// What M, D and K say about the energy and the spectrum of M q'' + D q' + K q = 0. M is symmetric
// positive definite, and all are AIJ. The functions are collective. docs/models.md derives them.

#include "linalg/operator.hpp"
#include "operators/linear_solver.hpp"

namespace pdre {

/// The potential energy qᵀS q, with S = (K + Kᵀ)/2 + ηM and an η that makes it definite.
class PotentialEnergy {
 public:
  PotentialEnergy(const SecondOrder& model, const std::string& prefix);

  Mat matrix() const { return matrix_; }
  /// S⁻¹b.
  Block solve(const Block& b);
  void release() { solver_.reset(); }

  /// Where the eigenvalues of the model can lie.
  NumericalRange range() const;
  /// See Operator::oscillation_band.
  std::pair<double, double> band() const;

 private:
  void shift_by(double eta);

  const SecondOrder& model_;
  LinearSolver::Settings settings_;
  Handle<Mat> stiffness_;                      ///< The symmetric part of K.
  double typical_square_;                      ///< Of the frequencies of single nodes.
  double slow_damping_ = 0, slow_square_ = 0;  ///< Rayleigh quotients of the lowest elastic mode.
  Handle<Mat> matrix_;
  std::optional<LinearSolver> solver_;
};

}  // namespace pdre
