#pragma once

#include <complex>
#include <vector>

#include "dense/lyapunov.hpp"

namespace pdre {

/// Coordinates in which an implicit step of x' = aᵀx + x a is cheap for every step length. With
/// a = p t p⁻¹, a symmetric x is held as pᵀx p.
///
/// p is the real eigenbasis of a if that is well conditioned, and a step costs O(n²). Otherwise it
/// is the Schur basis, and a step costs a triangular Lyapunov equation.
class SteppingFrame {
 public:
  /// Throws Breakdown.
  explicit SteppingFrame(Matrix a);

  const Matrix& p() const { return p_; }
  const Matrix& p_inverse() const { return p_inverse_; }
  bool diagonal() const { return triangle_.empty(); }
  /// The largest real part of an eigenvalue.
  double abscissa() const { return abscissa_; }

  /// Replaces the symmetric r by the x with x − c (tᵀx + x t) = r. Throws Breakdown.
  void solve(double c, Matrix& r);

 private:
  bool diagonalize(const Schur& schur);
  void prepare_factors(double c);
  void solve_diagonal(Matrix& r) const;

  Matrix p_;
  Matrix p_inverse_;
  Matrix triangle_;
  double abscissa_ = -kInfinity;
  // The columns of p are the real eigenvectors, then the real and imaginary part of each pair's.
  std::vector<double> real_values_;
  std::vector<std::complex<double>> pair_values_;
  // 1/(1 − c(λᵢ + λⱼ)), laid out like the entries that they multiply.
  Matrix factors_;
  double prepared_c_ = kNotMeasured;
};

}  // namespace pdre
