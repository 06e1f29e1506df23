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
  ComplexSolvers(Mat at, Mat et, const LinearSolverSettings& settings);

  ComplexBlock solve(std::complex<double> pole, const Block& b);

 private:
  Handle<Mat> doubled_matrix(std::complex<double> pole) const;

  Mat at_;
  Mat et_;
  Layout layout_;
  Layout doubled_;
  std::string prefix_;
  ShiftCache<LinearSolver, std::complex<double>> solvers_;
};

}  // namespace pdre
