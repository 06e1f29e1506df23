#pragma once

// The errors of a time stepper, in the terms of -dre_rtol: the larger of the relative Frobenius
// errors of X and of X B. Every X here has an orthonormal L, and all functions are collective.

#include "solvers/stepping/standard_form.hpp"

namespace pdre::stepping {

/// Relates absolute errors of X to that measure.
class Yardstick {
 public:
  /// X B counts as no smaller than `least_gain`·‖X‖‖B‖₂, since it may vanish where X does not.
  Yardstick(const Block& B, double least_gain);

  /// The size of a change in X that can make a relative error of 1.
  double unit(const Ldlt& X) const;
  /// Whether X B is not zero, but so small that `least_gain` applies.
  bool hides_gain(const Ldlt& X) const;
  /// The relative difference, against the smaller of the two.
  double distance(const Ldlt& X, const Ldlt& other) const;

 private:
  double gain_norm(const Ldlt& X) const;

  Block B_;  // Scaled to a spectral norm of 1.
  double least_gain_;
};

/// Follows the inner errors of the steps, which add up and may grow.
///
/// An error z zᵀ becomes Φz (Φz)ᵀ in a step, where Φ is the flow of the closed loop. So a few
/// random columns that take in each step's error, and move with that flow, show whether the errors
/// grow faster, or fade more slowly, than X does.
struct ErrorGrowth {
  Block probe;
  double sum = 0;     ///< Of the errors so far, shrinking whenever X does.
  double x_norm = 0;  ///< At the last step.

  /// After step number `step`, of length h, which gave X with an inner error of this size.
  void add_step(const StandardForm& equation, const Ldlt& X, double h, double error, int step);
  /// The absolute error of the last X.
  double size() const;
};

}  // namespace pdre::stepping
