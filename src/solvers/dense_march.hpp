#pragma once

#include <vector>

#include "problem/observer.hpp"
#include "solvers/dense_rosenbrock.hpp"
#include "solvers/flow_distance.hpp"

namespace pdre {

/// The dense solver's way through the stored times. It does not communicate.
///
/// Its error is measured at each stored time against the exact flow. Local error control does not
/// bound that error, so an adaptive march that misses `rtol` begins again with smaller steps.
class DenseMarch {
 public:
  struct Position {
    double time = 0;
    double next_step = 0;
    double local_tolerance = 0;
    double error = 0;  ///< The largest at a stored time so far.
    int steps = 0;     ///< Of all passes.
    int stored = 0;

    void fields(const auto& visit) {
      visit("time", time);
      visit("next_step", next_step);
      visit("local_tolerance", local_tolerance);
      visit("error", error);
      visit("steps", steps);
    }
  };

  /// The equation must outlive this.
  DenseMarch(const ReducedEquation& equation, FlowDistance distance, const Options& options,
             std::vector<double> times);

  /// Starts at 0, or from a checkpoint as far as that fits the times and options.
  void begin(SavedState* saved);
  /// Throws Breakdown.
  void step();

  const Position& position() const { return at_; }
  State state() const;
  std::string method() const;
  Series take_values() { return std::move(values_); }

 private:
  void start_pass(double local_tolerance);
  bool restore(SavedState& saved);
  void take_adaptive_step();
  void take_fixed_step();
  void store();
  bool worth_another_pass() const;

  const ReducedEquation& equation_;
  FlowDistance distance_;
  double dt_, rtol_;
  std::vector<double> times_;
  std::vector<double> fixed_times_;  // The ends of the steps, if dt is given.
  Rosenbrock rosenbrock_;
  Series exact_values_;
  Position at_;
  Matrix x_;
  Series values_;
};

}  // namespace pdre
