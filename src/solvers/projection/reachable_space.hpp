#pragma once

#include "krylov/arnoldi.hpp"
#include "solvers/projection/error_estimate.hpp"
#include "solvers/solver.hpp"

namespace pdre {

/// A rational Krylov space of (E⁻¹A, E⁻¹B): the states that the inputs reach. All functions but the
/// accessors are collective.
class ReachableSpace {
 public:
  /// Continues from the task's saved state, if there is one.
  explicit ReachableSpace(const Task& task);

  /// Adds a block for each pole. Throws SingularPole.
  void expand(const std::vector<double>& poles);
  int size() const { return arnoldi_.size(); }
  /// The columns from `first` on.
  Block states(int first) const { return arnoldi_.basis().columns().block(first, size() - first); }

  /// A factor of the Gramian of the inputs, in the coordinates of the basis and of norm 1. Its
  /// responses are damped at least at `rate`.
  Matrix gramian_factor(double rate, const TimeAxis& axis) const;
  /// The most that a mode outside the space can weigh in B, relative to B. For rank 0 alone.
  HiddenWeights hidden_weights(const NumericalRange& range, double line, double fastest_rate) const;

  void save(State& state) const;

 private:
  Arnoldi arnoldi_;
  Matrix inputs_;  ///< The coordinates of the weighted E⁻¹B.
  bool invariant_ = false;
};

}  // namespace pdre
