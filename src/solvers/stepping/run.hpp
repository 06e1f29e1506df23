#pragma once

#include <optional>

#include "problem/observer.hpp"
#include "solvers/stepping/error_measures.hpp"
#include "solvers/stepping/snapshots.hpp"
#include "solvers/stepping/step.hpp"

namespace pdre::stepping {

/// The steps to take.
struct TimeGrid {
  struct Point {
    double time = 0;
    bool stored = false;
  };

  int order = 0;
  double dt = 0;  ///< The longest step.
  std::vector<double> stored_times;
  std::vector<Point> points;  ///< Where the steps end.
};

/// The numbers of a Run.
struct RunStatus {
  ErrorGrowth growth;
  double time = 0;
  int steps = 0;
  double tightening = 1;        ///< Of the inner tolerances.
  bool inner_converged = true;  ///< No inner iteration has run into its limit.
  bool gain_hidden = false;     ///< See RelativeError::hides_gain.

  void fields(const auto& visit) {
    visit("time", time);
    visit("steps", steps);
    visit("tightening", tightening);
    visit("inner_converged", inner_converged);
    visit("gain_hidden", gain_hidden);
    visit("error_sum", growth.sum);
    visit("x_norm", growth.x_norm);
  }
};

/// A time stepper's pass over the grid: all that a checkpoint holds.
struct Run : RunStatus {
  Trajectory full;
  Snapshots snapshots;

  /// At the start, without snapshots. X0 has an orthonormal L.
  explicit Run(const Ldlt& X0);
};

State state_of(const Run& run, const TimeGrid& grid, const Options& options);

/// Collective. The saved run, if its steps and snapshots are those that this grid begins with and
/// its errors leave room within the tolerance.
std::optional<Run> resumed_run(SavedState saved, const Layout& layout, const TimeGrid& grid,
                               const Options& options);

/// Equal but for rounding.
bool same_time(double a, double b);

}  // namespace pdre::stepping
