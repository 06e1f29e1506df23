#pragma once

#include "krylov/arnoldi.hpp"
#include "solvers/projection/subspace.hpp"

namespace pdre {

/// Collective. The columns for the basis of X whose test vectors are these states.
Block columns_for_states(const Task& task, const Block& states);

/// A rational Krylov space of (E⁻¹A, E⁻¹B), the states that the inputs reach, which it puts into
/// the basis of X. All functions but the const ones are collective.
class ReachableSpace {
 public:
  /// Continues from the task's saved state, if there is one. All three must outlive this.
  ReachableSpace(const Task& task, const Spectrum& spectrum, Growth& of_x);

  /// Says whether the basis of X is now to grow by its residual too. Throws SingularPole.
  bool grow(const Round& round, bool residual_is_noise);

  /// Whether it held all that the inputs reach, as far as solves can tell, before it last grew.
  bool complete() const { return complete_; }

  /// The highest rate that shows in the earliest gain which the tolerance covers.
  double fastest_rate() const;

  /// A factor of the Gramian of the inputs, of norm 1, in so many leading coordinates of the basis
  /// of X. This and the next two do not communicate.
  Matrix gramian_factor(int columns) const { return resized(reach_, columns, reach_.cols()); }
  /// So many of its first columns lie in the modes of DrivenStates. For rank 0 alone.
  int driven_columns() const { return driven_columns_; }
  /// Its basis.
  Matrix states(int columns) const { return resized(held_, columns, held_.cols()); }
  /// The part of it that the inputs of a discrete model make at once.
  Matrix first_step(int columns) const { return resized(first_, columns, first_.cols()); }
  /// A mode that this space lacks takes its share of B with it, and so of the gain. For rank 0
  /// alone.
  HiddenWeights hidden_weights(const ReducedEquation& equation, double line) const;

  void save(State& state) const;

 private:
  double excess() const;
  int slow_modes(const Matrix& h) const;
  SmallOperator projected() const;
  Matrix inputs_in(const SmallOperator& small) const;
  HiddenWeights hidden_shares(const NumericalRange& range, double line) const;
  double unseen_share() const;
  void hand_over();
  Matrix own_gramian_factor();
  void find_gramian(double slowest_rate);

  const Task& task_;
  const Spectrum& spectrum_;
  Growth& of_x_;
  Arnoldi arnoldi_;
  Matrix inputs_;  ///< The coordinates of the weighted E⁻¹B, of norm 1.
  /// Its basis, the factor of its Gramian and its first step, in the coordinates of the basis of X.
  Matrix held_, reach_, first_;
  double slowest_rate_ = kInfinity;
  int driven_columns_ = 0;
  bool complete_ = false;
  mutable double asked_line_ = kInfinity;  ///< That of the last bound on hidden modes, on rank 0.
};

}  // namespace pdre
