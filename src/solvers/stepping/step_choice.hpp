#pragma once

// The time steps of a solve without -dre_dt. Nothing here communicates.

#include <vector>

#include "reduced/bdf_schedule.hpp"

namespace pdre::stepping {

/// The longest step in each interval between the stored times.
struct ChosenSteps {
  std::vector<double> times;
  std::vector<double> dt;

  /// One step for each interval.
  static ChosenSteps coarsest(const std::vector<double>& times);

  /// The same lengths for other stored times. The last one goes on beyond its horizon.
  ChosenSteps at_times(const std::vector<double>& other) const;

  /// Shorter steps that divide the error at each stored time by at least its `excess`, if the
  /// method shows its order. An error may stem from any earlier step, so all of those shrink.
  ChosenSteps refined(const std::vector<double>& excess, int order) const;

  /// How many steps the schedule takes with these settings. Beyond `most`, a lower bound.
  double count(BdfSettings settings, double most) const;

  void fields(const auto& visit) {
    visit("times", times);
    visit("dt", dt);
  }
};

}  // namespace pdre::stepping
