#pragma once

#include <optional>

#include "linalg/operator.hpp"
#include "operators/linear_solver.hpp"

namespace pdre {

inline constexpr const char* kSingularMass =
    "E is singular to working precision, and not through rows or columns of zeros alone, as with "
    "floating capacitors. pdre solves only descriptor systems whose algebraic equations are zero "
    "rows of E: combine the equations so that they are";

/// Collective. Whether an AIJ matrix is symmetric positive definite.
bool is_positive_definite(Mat aij);

/// Finds out what kind of matrix E is, and solves with Eᵀ. All functions are collective.
class MassSolver {
 public:
  /// `et` is Eᵀ, and `symmetric` says whether it equals E. Throws InputError if it is singular.
  MassSolver(Mat et, bool symmetric, const std::string& prefix);

  Mass kind() const { return kind_; }
  /// Whether E is definite but ill-conditioned even when scaled, as a stiffness matrix is. Its
  /// products with smooth vectors then cancel.
  bool is_stiff() const { return stiff_; }
  Block solve(const Block& b);
  /// For a definite E: where the eigenvalues of (a, E) can lie.
  NumericalRange range_of(Mat a, Mat a_transposed);
  void release() { solver_.reset(); }

 private:
  Handle<Mat> et_;
  Mass kind_ = Mass::general;
  bool stiff_ = false;
  LinearSolver::Settings settings_;
  std::optional<LinearSolver> solver_;
};

}  // namespace pdre
