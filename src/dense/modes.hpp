#pragma once

#include <complex>
#include <vector>

#include "dense/algebra.hpp"

namespace pdre {

/// The complex Schur form of a square matrix a, which answers questions about x' = a x at the cost
/// of triangular solves. Throws Breakdown.
class Modes {
 public:
  using Complex = std::complex<double>;

  explicit Modes(View a);

  const std::vector<Complex>& values() const { return values_; }

  /// The smallest singular value of [a − λ; c]: how far a and c are from having a mode at λ that c
  /// does not see.
  double distance_to_hidden_mode(Complex lambda, View c) const;

  /// The largest Frobenius norm of c (iω − a)⁻¹ b for a stable a, sought at its resonances and on a
  /// logarithmic grid.
  double peak_gain(View b, View c) const;

 private:
  std::vector<Complex> times_vectors(View c) const;
  std::vector<double> telling_frequencies() const;

  int size_;
  std::vector<Complex> triangle_;
  std::vector<Complex> vectors_;
  std::vector<Complex> values_;
};

}  // namespace pdre
