#pragma once

#include "problem/solution_data.hpp"

namespace pdre {

/// u = feedforward − gainᵀx at one time.
struct Feedback {
  Block gain;  ///< Kᵀ, n×ℓ.
  Matrix feedforward;

  /// Collective. The input for the first column of x.
  Matrix input(const Block& x) const { return feedforward - dot(gain, columns(x, 0, 1)); }
};

/// How a law in the coordinates of the basis acts on the state of a full or a projected model.
struct LawCoordinates {
  const Block& basis;  ///< The coordinates of x are basisᵀx.
  const Block* Ct;     ///< Null unless the gain has a term in C of its own.
  const Weights& weights;

  /// Those of the full model, which the solution holds.
  static LawCoordinates of(const SolutionData& solution);

  /// Kᵀ from B̂ᵀY.
  Block gain(View bt_y) const;
  /// From B̂ᵀ[Y g] and the reference at that time.
  Feedback feedback(const Matrix& law, const Matrix& reference) const;
};

}  // namespace pdre
