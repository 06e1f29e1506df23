#pragma once

// What M, D and K say about the energy and the spectrum of M q'' + D q' + K q = 0. M is symmetric
// positive definite, and all are AIJ. The functions are collective. docs/models.md derives them.

#include "linalg/operator.hpp"
#include "operators/linear_solver.hpp"

namespace pdre {

/// How systems with this K are best solved.
SolverKind solver_kind(Mat k);

/// The potential energy qᵀS q, with S = (K + Kᵀ)/2 + ηM and an η ≥ 0 that makes it definite.
class PotentialEnergy {
 public:
  PotentialEnergy(const SecondOrder& model, const std::string& prefix, SolverKind kind);

  Mat matrix() const { return matrix_; }
  /// S x and S⁻¹b.
  Block times(const Block& x) const;
  /// A weight for the forces on displacements that a penalty holds, and 0 for the others. No
  /// columns if there is no penalty.
  Block weights_of_reactions() const;
  Block solve(const Block& b);
  /// The diagonal that acts about as S does on the lowest modes.
  Block smooth_diagonal() const;
  void release() { solver_.reset(); }

  /// Where the eigenvalues of the model can lie.
  NumericalRange range() const;
  /// See Operator::rates and Operator::oscillation_band.
  Rates rates() const;
  std::pair<double, double> band() const;
  /// Halfway, in the logarithm, from the lowest frequency to that of a typical node.
  double middle_frequency() const;

 private:
  bool is_held();
  void make_up_for_rigid_modes();
  void shift_by(double eta);
  double quotient(Mat a, const Block& x) const;
  void note_lowest(const Block& mode);
  bool damps_at_least(Mat damping, double alpha, double beta) const;

  const SecondOrder& model_;
  Layout layout_;
  LinearSolver::Settings settings_;
  bool symmetric_;
  Handle<Mat> stiffness_;                      ///< The symmetric part of K.
  Block squares_, dampings_;                   ///< The rows of K and of D, beside M's diagonal.
  double typical_square_;                      ///< Of the frequencies of single nodes.
  double slow_damping_ = 0, slow_square_ = 0;  ///< Rayleigh quotients of the lowest elastic mode.
  Handle<Mat> matrix_;
  bool shifted_ = false;
  std::optional<LinearSolver> solver_;
};

}  // namespace pdre
