#pragma once

#include <optional>

#include "solvers/projection/error_estimate.hpp"

namespace pdre {

/// Decides when the basis is good enough, or will get no better. All functions are collective, and
/// decisions are rank 0's.
class StopTest {
 public:
  StopTest(const Task& task, const std::vector<double>& stored_times, const ProjectionSpace& space);

  /// A test costs several reduced solves' worth of Krylov steps, so it is not due after each.
  bool due() const;
  /// Tests the present basis, and returns the reason if the growth is to end.
  std::optional<Reason> run();
  /// The end was not confirmed. The growth goes on, and these times are watched from now on.
  void reject(std::vector<double> times_to_watch);

  /// After an end: the basis to use, which is the best one seen if none converged.
  int columns() const { return record_.columns; }
  /// The smaller basis that it was compared with.
  int compared_columns() const { return record_.compared_columns; }
  const Samples& samples() const { return current_; }
  const ErrorEstimate& estimate() const { return estimate_; }
  const Accuracy& accuracy() const { return accuracy_; }
  double error_estimate() const { return record_.error; }
  double residual_norm() const { return record_.residual; }

  /// Adds the entry "stop".
  void save(State& state) const;

 private:
  // What all ranks agree on.
  struct Record {
    int columns = 0;
    int compared_columns = 0;
    int next_columns = 0;
    double error = kNotMeasured;
    double residual = kNotMeasured;
    int best_columns = 0;
    int best_compared_columns = 0;
    double best = kInfinity;
    int tests_without_progress = 0;
    bool progressing = false;
    bool converged = false;
    bool hopeless = false;
  };

  void compare(int columns, int compared_columns);
  void test_error();
  void test_residual();
  void note_progress(double measure, bool at_rounding_level);
  void plan_next_test();
  void fall_back_on_best();

  const Task& task_;
  const ProjectionSpace& space_;
  Accuracy accuracy_;
  std::vector<double> times_;
  Samples current_;
  /// The size and the number of times of `current_`, alike on all ranks.
  std::pair<int, std::size_t> sampled_{-1, 0};
  ErrorEstimate estimate_;
  Record record_;
};

}  // namespace pdre
