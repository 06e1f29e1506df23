#pragma once

#include <vector>

#include "reduced/flow_map.hpp"
#include "solvers/projection/gauge.hpp"

namespace pdre {

/// The times at which bases are compared: four for each doubling of the time, which costs little
/// more than Y(T) alone, from the time scale of the fastest mode on. A solution that starts at zero
/// only ever grows, so it needs few before the first stored time.
std::vector<double> sample_times(const std::vector<double>& stored_times, double fastest_rate,
                                 bool starts_at_zero);

/// The solution on one basis at the sample times. Nothing here communicates.
struct Samples {
  Projection projection;
  std::vector<double> times;
  std::vector<Matrix> factors;
  std::vector<Sketch> sketches;
  /// ‖F Y‖ / ‖Y‖: the residual relative to X, which is a rate.
  std::vector<double> residuals;
  Truncation truncation = Truncation::fast;

  /// False if the projected equation overflowed, as one with spurious unstable modes can.
  bool solved() const { return !times.empty() && sketches.size() == times.size(); }
};

/// Solves with `truncation`, and carefully if the fast way may have cost a part of `rtol`.
Samples take_samples(Projection projection, const std::vector<double>& times, double rtol,
                     Truncation truncation);

/// The Projection with its entries changed by the size of their rounding errors.
Projection with_rounding_errors(Projection projection);

/// What the errors of a solution are relative to.
class Yardstick {
 public:
  /// A gain that is `noise` times ‖X‖‖B‖ counts as rounding. Such an error is allowed, as long as
  /// it is also within `rtol` of the largest gain on the horizon.
  Yardstick(const Samples& samples, double first_stored_time, double rtol, double noise);

  SizeFloors floors(double time, const Sketch& sketch) const;
  bool gain_vanishes() const { return gain_vanishes_; }

 private:
  double first_stored_time_;
  double noise_over_rtol_;
  SizeFloors first_;
  SizeFloors peak_;
  bool gain_vanishes_ = true;
};

}  // namespace pdre
