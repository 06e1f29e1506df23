#pragma once

#include "solvers/projection/samples.hpp"

namespace pdre {

/// The error of the solution on a basis, judged by its change from that on a smaller basis.
struct ErrorEstimate {
  /// At each sample time, the larger of the relative errors of X and of the gain.
  std::vector<double> errors;
  /// The largest of those that count.
  double worst = kInfinity;
  /// The largest before the first stored time, whether or not it counts.
  double early = kInfinity;
  /// The largest when rounding errors in a tiny gain are judged generously and no mode is suspected
  /// of hiding: for when the basis can get no better.
  double worst_beyond_rounding = kInfinity;
  /// The error that the fall of the residual predicts for the larger basis, and that fall.
  double predicted = kInfinity;
  double contraction = 1;
  /// Whether the residual is at the level of rounding errors at all times.
  bool residual_exhausted = false;
  /// Whether the gain is somewhere so small that it was not held to its own size.
  bool gain_excused = false;
  bool gain_excused_beyond_rounding = false;
};

struct Accuracy {
  double rtol;
  double first_stored_time;
  /// Whether `rtol` holds before that time too.
  bool all_times;
  /// Whether the basis spreads from C a mesh cell at a time, so that a vanishing gain may only mean
  /// that it has not come to B yet.
  bool local_basis;
  /// Whether the model may have fast, lightly damped modes, which real poles are slow to find.
  bool may_oscillate = false;

  Yardstick yardstick(const Samples& samples) const;
  bool counts(double time) const { return all_times || time >= first_stored_time; }
};

ErrorEstimate estimate_error(const Samples& current, const Samples& previous,
                             const Accuracy& accuracy);

}  // namespace pdre
