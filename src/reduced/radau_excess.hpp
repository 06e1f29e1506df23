#pragma once

#include "reduced/radau_stepper.hpp"

namespace pdre {

/// What a solution has beyond that of a RadauStepper, as a factor Z. Feedback may cut it by any
/// number of decades within one step, and each column keeps its own digits. Throws Breakdown.
class RadauExcess {
 public:
  /// The equation must outlive this.
  RadauExcess(const ReducedEquation& equation, double time, const Matrix& z);

  /// Tries the step that `base` has just taken, and takes it unless its error is above the
  /// tolerance. Returns that ratio. Columns are held to their own size, down to the root of
  /// `least_y`.
  double try_step(const RadauStepper& base, const RadauStepper::Tolerance& tolerance);

  /// Z at a time within the last step.
  Matrix factor(double t) const;

 private:
  // The solution U of the linear equation over one step.
  struct Step {
    double start = 0, length = 0;
    Matrix first, stages;

    Matrix at(double share) const;
  };

  Matrix inputs_at(const Step& step, double share) const;
  Matrix outputs(const Step& step, double share, const std::function<Matrix(double)>& u) const;

  const ReducedEquation* equation_;
  double time_;
  Matrix z_;
  Step last_;
};

}  // namespace pdre
