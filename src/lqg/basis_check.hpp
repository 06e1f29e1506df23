#pragma once

// Two bases agree on a wrong answer if both miss a mode, or if neither has reached B. The defect
// of a basis shows both, by the bounds that docs/design.md derives. Nothing here communicates.

#include "lqg/feedback_loop.hpp"
#include "lqg/small_plant.hpp"

namespace pdre {

class BasisCheck {
 public:
  /// The plant must outlive this. Throws Breakdown.
  explicit BasisCheck(const SmallPlant& plant);

  /// Whether the small plant's modes that do not decay are modes of the full one.
  bool growing_modes_converged() const { return converged_; }
  /// Whether the full plant has no others, and the basis holds the response of each output.
  bool resolves_plant() const;
  /// Whether what the basis lacks is too little to change the stability of this loop, or much
  /// of this cost or norm.
  bool resolves_loop(const FeedbackLoop& loop, const Weights& weights, const Weights& noise,
                     double cost, double gamma) const;

 private:
  /// At each frequency: the residuals of the outputs, and a bound on the resolvent of the plant.
  using Test = std::function<bool(double frequency, View residuals, double resolvent)>;
  bool has_all_growing_modes() const;
  bool holds(const std::vector<double>& frequencies, const Test& test) const;

  const SmallPlant& plant_;
  bool converged_ = true;
  /// The modes that decay, with the defect, the outputs and then the probe in their coordinates.
  Modes decaying_;
  Defect defect_;
  Matrix sources_;
};

}  // namespace pdre
