#pragma once

#include <deque>

#include "solvers/projection/samples.hpp"

namespace pdre {

/// The Values of an Integration that can skip, from all ranks at once: each computes a stretch of
/// the times. All functions are collective.
class Stretches {
 public:
  /// Rank 0's samples and integration count, and must outlive this. That has given `done` times.
  Stretches(MPI_Comm comm, const Dynamics& dynamics, const Samples& samples,
            std::vector<double> times, Integration* integration, int done);

  /// Rank 0 gets the next few Values, and its integration has then given the last of them. `bytes`
  /// is the memory that a rank needs to take part.
  std::deque<Value> next(double bytes);

 private:
  Matrices compute(int first, int count);

  MPI_Comm comm_;
  const Dynamics& dynamics_;
  std::vector<double> times_;
  ReducedEquation equation_;  ///< Rank 0's, since the Values are in its frame.
  IntegrationHints hints_;
  std::unique_ptr<Integration> own_;
  Integration* integration_;
  int position_;  ///< The times that this rank's integration has passed.
  int done_;
};

}  // namespace pdre
