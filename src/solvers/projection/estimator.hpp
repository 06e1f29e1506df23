#pragma once

#include "solvers/projection/criterion.hpp"
#include "solvers/projection/error_estimate.hpp"
#include "solvers/projection/space.hpp"

namespace pdre {

/// The projected equation overflows, or has no stabilising solution.
class NoProjectedSolution : public SolveError {
 public:
  using SolveError::SolveError;
};

/// Solves the small equation on a growing space, and assesses the solution. All functions but the
/// accessors are collective, and rank 0 computes.
class Estimator {
 public:
  Estimator(const Task& task, const Dynamics& dynamics, ProjectionSpace& space,
            const std::vector<double>& stored_times);

  /// As far as the criterion needs it. If that finds the tolerance in reach, the space gains the
  /// growing modes that it lacks, or else the assessment is complete.
  Assessment assess(const Criterion& criterion, int smaller_columns);
  /// Leaves the samples of the basis that the criterion chose, and their full estimate. Throws
  /// NoProjectedSolution if it has no solution.
  void settle(const Criterion& criterion);
  /// Samples these times too from now on, with shorter steps. Rank 0's times count.
  void watch(std::vector<double> times);

  const Assessment& assessment() const { return assessment_; }
  const Accuracy& accuracy() const { return accuracy_; }
  /// What the last search for growing modes found.
  const std::optional<ModesFound>& modes() const { return modes_; }
  /// These are on rank 0.
  const Samples& samples() const { return current_; }
  const ErrorEstimate& estimate() const { return estimate_; }

 private:
  void compare(int columns, int smaller_columns);
  void measure_residual();
  int find_growing_modes();
  void bound_hidden_modes();
  // For rank 0 alone.
  Samples sample(Projection projection, const std::vector<double>& times, int variant = 0) const;
  void measure_rounding(double negligible);
  bool shorten_steps();
  void add_up();
  void add_up_with_rounding(double error_before);

  const Task& task_;
  const Dynamics& dynamics_;
  ProjectionSpace& space_;
  Accuracy accuracy_;
  std::vector<double> times_;
  std::optional<ModesFound> modes_;
  Assessment assessment_;
  /// The size and the number of times of `current_`, alike on all ranks.
  std::pair<int, std::size_t> sampled_{-1, 0};

  Samples current_, previous_;
  std::vector<Samples> perturbed_;  ///< `current_` with other rounding errors.
  HiddenWeights hidden_;
  ErrorEstimate estimate_;
  double rounding_ = 0;
  int harmless_at_ = 0;  ///< The last size at which rounding was far below the tolerance.
  Obstacle obstacle_;
};

}  // namespace pdre
