#pragma once

#include "reduced/dynamics.hpp"
#include "reduced/radau_excess.hpp"

namespace pdre {

/// Steps for Y as the sum of a RadauStepper's solution and a RadauExcess. That takes whatever
/// feedback may later cut by many decades, since the errors of the former would outlast the cut.
/// Throws Breakdown.
class SplitStepper {
 public:
  using Tolerance = RadauStepper::Tolerance;

  /// Starts at 0, or from what `state` has given. The equation must outlive this.
  SplitStepper(const ReducedEquation& equation, const NamedMatrices& saved);

  /// Divides Y anew if a step to `end` calls for it, and says whether. That forgets the last step.
  bool divide(double end);
  /// As for RadauStepper.
  std::optional<double> try_step(double end, const Tolerance& tolerance);
  double growth_rate(double end) { return base_->growth_rate(end); }
  double growth_by_terms() const { return base_->growth_by_terms(); }

  double time() const { return base_->time(); }
  /// The rate at which feedback may change the part that the steps must follow.
  double feedback_rate() const;
  /// Whether the gain is a polynomial within the last step.
  bool polynomial() const { return !excess_; }
  /// At a time within the last step.
  Symmetric y(double t) const;
  Gain gain(double t, const ReducedEquation& frozen) const;
  NamedMatrices state(double t) const;
  double size_of_y() const;

 private:
  void restart(Matrix y, const Matrix& z);
  bool collapses(double end);

  const ReducedEquation& equation_;
  Matrix inputs_;  ///< B and its terms, side by side.
  double source_;  ///< At most ‖CᵀC‖.
  /// About the least Y that feedback can keep up, and the Y beyond which the base must not grow.
  double least_kept_, limit_;
  double restarted_ = 0;
  std::vector<double> peaks_;  ///< Of bᵀY b in the base since then, for each column of `inputs_`.
  std::optional<RadauStepper> base_;
  std::optional<RadauExcess> excess_;
};

}  // namespace pdre
