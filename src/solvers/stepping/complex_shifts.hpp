#pragma once

#include <complex>

#include "linalg/linear_solver.hpp"
#include "linalg/shift_cache.hpp"
#include "solvers/stepping/closed_loop.hpp"

namespace pdre::stepping {

struct ComplexBlock {
  Block real;
  Block imaginary;
};

/// Solves with (A − σE)ᵀ for a complex σ in real arithmetic, as a system of twice the size in which
/// the real and imaginary part of each unknown stand side by side.
class ComplexShifts {
 public:
  ComplexShifts(PencilSource source, const LinearSolverSettings& settings);

  /// False for operators without entries.
  bool available() const { return available_; }
  void give_up() { available_ = false; }

  /// Collective. (𝒜 − σ)⁻¹x for a loop that closes this pencil. Throws SolveError.
  ComplexBlock apply_resolvent(const ClosedLoop& loop, std::complex<double> sigma, const Block& x);

 private:
  LinearSolver& solver_for(std::complex<double> sigma);
  Handle<Mat> doubled_matrix(std::complex<double> sigma) const;
  Block doubled(const Block& x, int part) const;

  PencilSource source_;
  std::string prefix_;
  ShiftCache<LinearSolver, std::complex<double>> solvers_;
  bool available_;
  Layout doubled_layout_;
};

}  // namespace pdre::stepping
