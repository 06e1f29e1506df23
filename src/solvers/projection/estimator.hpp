#pragma once

#include "solvers/projection/basis_error.hpp"
#include "solvers/projection/rounding_error.hpp"
#include "solvers/projection/space.hpp"

namespace pdre {

/// The projected equation overflows, or has no stabilising solution.
class NoProjectedSolution : public SolveError {
 public:
  using SolveError::SolveError;
};

/// Solves the small equation on a growing space, and adds up its errors. All functions but the
/// accessors are collective, and rank 0 decides.
class Estimator {
 public:
  Estimator(const Task& task, const Dynamics& dynamics, ProjectionSpace& space,
            const std::vector<double>& stored_times);

  /// As far as the criterion needs it, and without the modes that the basis has not found.
  Assessment assess(const Criterion& criterion, const Comparison& with);
  /// The real part beyond which such a mode would outgrow the solution.
  double growth_line() const;
  /// The last assessment with those modes, after a search for them.
  Assessment complete(const Criterion& criterion, const ModesFound& modes);
  /// Leaves the samples of the basis that the criterion chose, and their full estimate. Throws
  /// NoProjectedSolution if it has no solution.
  void settle(const Criterion& criterion);
  /// Samples these times too from now on, with shorter steps. Rank 0's times count. Returns whether
  /// that can change the solution on the same basis.
  bool watch(std::vector<double> times);

  const Assessment& assessment() const { return assessment_; }
  /// Whether all that the tolerance covers rises with the time, and no faster than in proportion.
  /// A sample then stands for the times before it.
  bool rises_steadily() const { return rises_steadily_; }
  /// These are on rank 0.
  const Accuracy& accuracy() const { return trial_.accuracy; }
  const Samples& samples() const { return trial_.current; }
  const ErrorEstimate& estimate() const { return estimate_; }

 private:
  void compare(int columns, int smaller_columns, int closer_columns = 0, bool nearly_final = false);
  void solve_both(int columns, int smaller_columns, int closer_columns, bool nearly_final);
  void measure_residual();
  bool add_times(const std::vector<double>& times);
  Samples sample(const std::function<Projection(int)>& project, const std::vector<double>& times,
                 const Start& start) const;
  // For rank 0 alone.
  double line_of_growth() const;
  void find_obstacle();
  void measure_sources();
  void add_up();

  const Task& task_;
  ProjectionSpace& space_;
  bool rises_steadily_;
  std::vector<double> close_times_;  ///< The samples once that has turned out to be false.
  Trial trial_;
  std::vector<std::unique_ptr<ErrorSource>> sources_;
  const RoundingError* rounding_;  ///< One of them.
  /// Those of the current basis along a line, if an idle rank has computed them.
  std::optional<std::pair<double, HiddenWeights>> hidden_;
  Assessment assessment_;
  std::optional<ModesFound> modes_;
  /// The size and the number of times of the samples, alike on all ranks.
  std::pair<int, std::size_t> sampled_{-1, 0};
  ErrorEstimate estimate_;
  Obstacle obstacle_;
};

}  // namespace pdre
