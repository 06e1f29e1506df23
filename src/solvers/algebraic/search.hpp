#pragma once

#include <optional>

#include "solvers/algebraic/stability.hpp"
#include "solvers/projection/error_estimate.hpp"

namespace pdre {

/// Solves the projected algebraic equation on a growing space, and decides when to end. All
/// functions are collective; rank 0 alone computes.
class AlgebraicSearch {
 public:
  /// What all ranks know of a projected solution.
  struct Outcome {
    int columns = 0;
    double error = kInfinity;
    double residual = kNotMeasured;
    bool accurate = false;
    bool stabilising = false;
  };

  /// `probes` lie in the space.
  AlgebraicSearch(const Task& task, const ProjectionSpace& space, Block probes);

  bool due() const;
  /// Tests the present basis, and returns the reason if the growth is to end. Throws SolveError if
  /// there is no stabilising solution.
  std::optional<Reason> run();

  const Outcome& latest() const { return latest_; }
  /// The converged solution, or else the best one.
  const Outcome& best() const { return record_.best; }
  /// Its factor and projection, on rank 0.
  const Samples& best_samples() const { return best_samples_; }
  const Accuracy& accuracy() const { return accuracy_; }

  /// Adds the entry "algebraic", by which a checkpoint of this solver is known.
  void save(State& state) const;

 private:
  struct Record {
    Outcome best;
    int compared_columns = 0;
    int first_accurate_columns = 0;
    int tests_without_progress = 0;
    bool hopeless = false;
  };

  void compare(Projection projection);
  void judge(const Matrix& probes);
  void refuse_if_within(double distance) const;

  const Task& task_;
  const ProjectionSpace& space_;
  Block probes_;
  Accuracy accuracy_;
  Outcome latest_;
  Record record_;

  // On rank 0.
  Samples current_, best_samples_;
  ErrorEstimate estimate_;
  Obstacle obstacle_;
};

}  // namespace pdre
