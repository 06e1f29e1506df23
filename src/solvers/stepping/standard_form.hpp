#pragma once

#include "linalg/ldlt.hpp"
#include "problem/problem_data.hpp"
#include "solvers/stepping/closed_loop.hpp"

namespace pdre::stepping {

/// The equation as the time steppers see it, with 𝒜 = E⁻ᵀÂᵀ and the weights worked in:
///
///     X' = 𝒜X + X𝒜ᵀ − X B Bᵀ X + W Wᵀ.
///
/// All functions here are collective.
class StandardForm {
 public:
  /// `first_step` is the length of the first time step.
  StandardForm(const ProblemData& problem, Operator& pencil, double first_step);

  const Block& B() const { return B_; }
  const Block& W() const { return W_; }
  /// The columns of W and Z0, from which all of X stems, scaled to unit length.
  const Block& sources() const { return sources_; }
  const Layout& layout() const { return B_.layout; }
  MPI_Comm comm() const { return B_.comm(); }

  /// Whether shifted solves can be relied on.
  bool has_solves() const { return has_solves_; }

  /// The pair whose operator is 𝒜.
  Operator& drift() { return drift_; }
  /// The pair whose operator is 𝒜 − X B Bᵀ, from X B.
  ClosedLoop closed_loop(const Block& XB) const;

  /// X' for an X with orthonormal L, on columns that begin with L. `image` is 𝒜L. Each of the two
  /// terms that reach outside L may lose `tolerance`.
  LdltSum slope(const Ldlt& X, const Block& image, double tolerance) const;

 private:
  Operator& pencil_;
  Block B_;
  Block W_;
  Block sources_;
  ClosedLoop drift_;
  bool has_solves_;
};

/// The nearest point of a geometric grid with this ratio, so that few shifts need a factorization.
/// The grid avoids round numbers, which are likely eigenvalues.
double on_grid(double shift, double ratio);

/// The pole for work on the time scale of a step h.
double pole_for_step(double h);

}  // namespace pdre::stepping
