#pragma once

// The algebraic equations of a descriptor system. docs/models.md has the derivation.

#include <optional>

#include "linalg/operator.hpp"
#include "operators/linear_solver.hpp"

namespace pdre {

/// A pencil whose *constraints* are zero rows of E, and whose *multipliers* are zero columns of E
/// that no constraint involves. Transposing it swaps the two. G adds as many of each as it has
/// columns, after the model's own states.
struct ConstrainedPencil {
  Layout layout;
  /// The constraints and multipliers are scaled to the size of the rest of A.
  Handle<Mat> A, E;
  /// One column each: 1 for a row that is no constraint, or a column that is no multiplier, else 0.
  Block equations, states;
  Block row_scales, column_scales;
  /// A rounding error for each algebraic variable. Added to A, it settles those that the equations
  /// leave open, such as the level of a pressure.
  Handle<Mat> perturbation;
  double rate = 1;  ///< The size of A over that of E.

  /// Collective.
  ConstrainedPencil transposed() const;
};

/// Collective. Whether there is a G, or a zero row or column in the stored E.
bool has_constraints(const PencilSource& source);

/// Collective. That of (A, E), whether or not the source is flipped.
ConstrainedPencil constrained_pencil(const PencilSource& source);

/// Solves with E within the constraints, by factoring E with A's constraints and multipliers put
/// in. All functions are collective.
class ConstrainedMass {
 public:
  /// Throws InputError, which names the structure, unless the index is 1 or 2. The pencil must
  /// outlive this.
  ConstrainedMass(const ConstrainedPencil& pencil, const std::string& prefix);

  /// The x that meets the constraints, has no multipliers, and has E x = b up to their forces.
  Block solve(const Block& b);
  /// The part of the state that follows the inputs B at once, because they enter constraints.
  /// Nothing if no state can meet those.
  std::optional<Block> feedthrough(const Block& B);
  /// Whether b, as a right-hand side, does no work on an undetermined variable.
  bool determines(const Block& b);

  /// Whether the pencil's perturbation is in use.
  bool perturbed() const { return perturbed_; }
  void release() { solver_.reset(); }

 private:
  Block solve_whole(const Block& b);
  std::optional<Block> solve_if_determined(const Block& b);
  bool is_regular();
  [[noreturn]] void refuse() const;

  const ConstrainedPencil& pencil_;
  LinearSolver::Settings settings_;
  bool perturbed_ = true;
  std::optional<LinearSolver> solver_;
};

}  // namespace pdre
