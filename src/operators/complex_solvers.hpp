#pragma once

#include "operators/linear_solver.hpp"
#include "operators/make_operator.hpp"
#include "operators/shift_cache.hpp"

namespace pdre {

/// Solves with (A − σE)ᵀ for a complex σ in real arithmetic, as a system of twice the size in which
/// the real and imaginary part of each unknown stand side by side. All functions are collective.
class ComplexSolvers {
 public:
  /// `at` is Aᵀ, and `et` is Eᵀ or null for the identity. Both are AIJ, and must outlive this.
  /// `kind` is that of the solvers for real shifts.
  ComplexSolvers(Mat at, Mat et, SolverKind kind, const LinearSolverSettings& settings);

  ComplexBlock solve(std::complex<double> pole, const Block& b);
  /// The solver that was used last.
  const std::string& description() const { return description_; }

 private:
  ComplexBlock solve_once(std::complex<double> pole, const Block& b);
  Handle<Mat> doubled_matrix(std::complex<double> pole) const;

  Mat at_;
  Mat et_;
  Layout layout_;
  Layout doubled_;
  LinearSolver::Settings settings_;
  int solver_ranks_;
  ShiftCache<LinearSolver, std::complex<double>> solvers_;
  std::optional<Placer> placer_;
  std::string description_;
};

}  // namespace pdre
