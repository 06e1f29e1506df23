#pragma once

#include <complex>
#include <vector>

#include "dense/defect.hpp"
#include "dense/lyapunov.hpp"

namespace pdre {

/// The Schur form of aᵀ, which has the eigenvalues in the opposite order.
Schur transposed(const Schur& a);

/// The complex Schur form of a square matrix a, which answers questions about x' = a x at the cost
/// of triangular solves. Throws Breakdown.
class Modes {
 public:
  using Complex = std::complex<double>;

  explicit Modes(View a) : Modes(real_schur(copy(a))) {}
  explicit Modes(const Schur& schur);

  const std::vector<Complex>& values() const { return values_; }

  /// The smallest singular value of [a − λ; c]: how far a and c are from having a mode at λ that c
  /// does not see.
  double distance_to_hidden_mode(Complex lambda, View c) const;

  /// The frequencies up to `highest` at which to sample a response: 0, the resonances, and a
  /// logarithmic grid. For a discrete model they go round the unit circle, whatever `highest` is.
  std::vector<double> telling_frequencies(double highest, const TimeAxis& axis = {}) const;

  /// The real and the imaginary part of (z − a)⁻¹b for one column b, at each point z in turn.
  Matrix responses(const std::vector<Complex>& points, View b) const;

  /// c (z − a)⁻¹b at each point z, as the real [Re −Im; Im Re]. That has the same sums, products
  /// and singular values.
  std::vector<Matrix> transfer(const std::vector<Complex>& points, View b, View c) const;

  /// The z for which z zᵀ is the Gramian of the states that the inputs b reach. a must be stable.
  /// Each row keeps its own digits, however far apart the rates lie.
  Matrix gramian_factor(View b, const TimeAxis& axis = {}) const;

  /// How (z − 𝒜)x = V b is solved in a basis on which a stands for 𝒜, with the defect f.
  enum class Fit {
    galerkin,  ///< The residual f (z − a)⁻¹b is analytic in z but for the eigenvalues of a.
    minimal
  };
  /// The norms of the residuals: a row for each point z, and a column for each column of b.
  Matrix residuals(const std::vector<Complex>& points, const Defect& f, View b, Fit fit) const;

 private:
  std::vector<double> telling_angles() const;
  std::vector<Complex> times_vectors(View c) const;
  std::vector<Complex> coordinates(View b) const;

  int size_;
  std::vector<Complex> triangle_;
  std::vector<Complex> vectors_;
  std::vector<Complex> values_;
};

}  // namespace pdre
