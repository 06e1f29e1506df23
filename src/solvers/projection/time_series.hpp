#pragma once

#include "solvers/projection/stopping.hpp"

namespace pdre {

/// The compressed solution at all stored times, on the basis that the stop test chose.
struct TimeSeries {
  Matrix compression;
  Series Y;        ///< On rank 0.
  Matrix final_y;  ///< Y(T) before compression, on rank 0.

  struct Errors {
    /// What the stop test's estimate comes to at all the stored times, with the compression.
    double projection = 0;
    double time_stepping = 0;
  } errors;
  /// On rank 0, stored times whose error the samples have underrated.
  std::vector<double> underrated;
};

/// What the integrators are given. `space_state` makes the State that they add their progress to.
struct SeriesTask {
  Task& task;
  const std::vector<double>& times;
  const ProjectionSpace& space;
  const StopTest& test;
  std::function<State()> space_state;

  /// The residual of the paper's test would not survive compression.
  bool compresses() const { return task.options.stop == Stop::error; }
};

/// Collective. By the exact flow, continuing a saved series if it is still the right one.
TimeSeries exact_series(const SeriesTask& work);

/// Collective. By BDF, with its error measured against the exact flow.
TimeSeries bdf_series(const SeriesTask& work);

}  // namespace pdre
