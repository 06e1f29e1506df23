#pragma once

// The errors of a time stepper, in the terms of -dre_rtol: the larger of the relative Frobenius
// errors of X and of X B. Every X here has an orthonormal L, and all functions are collective.

#include "solvers/stepping/standard_form.hpp"
#include "solvers/stepping/step.hpp"

namespace pdre::stepping {

/// Relates absolute errors of X to that measure.
class RelativeError {
 public:
  /// X B counts as no smaller than `least_gain`·‖X‖‖B‖₂, since it may vanish where X does not.
  RelativeError(const Block& B, double least_gain);

  /// The size of a change in X that can make a relative error of 1.
  double unit(const Ldlt& X) const;
  /// Whether X B is not zero, but so small that `least_gain` applies.
  bool hides_gain(const Ldlt& X) const;

 private:
  double gain_norm(const Ldlt& X) const;

  Block B_;  // Scaled to a spectral norm of 1.
  double least_gain_;
};

/// Follows the inner errors of the steps, which add up and may grow.
///
/// A few random columns that take in each step's error, and move with the steps, show whether the
/// errors grow faster, or fade more slowly, than X does. They are the probe of the trajectory.
struct ErrorGrowth {
  double sum = 0;     ///< Of the errors so far, shrinking whenever X does.
  double x_norm = 0;  ///< At the last step.

  /// After step number `step`, which had an inner error of this size. Returns the absolute error of
  /// the newest X.
  double add_step(const StandardForm& equation, Trajectory& trajectory, double error, int step);
};

/// Takes the probe through a step h, with the closed loop of the newest X.
void move_probe(const StandardForm& equation, Trajectory& trajectory, double h);

}  // namespace pdre::stepping
