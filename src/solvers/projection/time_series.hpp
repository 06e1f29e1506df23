#pragma once

#include "solvers/projection/estimator.hpp"

namespace pdre {

/// The compressed solution at all stored times, on the basis that the Estimator has settled on.
struct TimeSeries {
  /// What all ranks know.
  struct Errors {
    /// What the estimate comes to at all the stored times, with the compression.
    double projection = 0;
    /// Whether the basis cannot hold X(0), which then needs columns of its own.
    bool lacks_initial_value = false;
  } errors;
  Matrix compression;

  // On rank 0.
  Series Y;  ///< The early ones may lack the last columns of the compression.
  /// The value of each Gain and their table, if there are any, before compression.
  Series gains;
  Piecewise gain_table;
  Matrix last;                     ///< The last Y before compression.
  std::vector<double> underrated;  ///< Stored times whose error the samples have underrated.
};

/// Collective. Continues the task's saved series if that is still the right one, and offers its own
/// to the observer, added to `basis_state()`.
TimeSeries compute_series(Task& task, const Dynamics& dynamics, ProjectionSpace& space,
                          const Estimator& estimator, const std::function<State()>& basis_state);

}  // namespace pdre
