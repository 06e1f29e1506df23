#pragma once

// 𝒜 on a basis, from its resolvent there. Nothing here communicates.

#include "dense/defect.hpp"

namespace pdre {

/// How far apart the rates of a small operator may lie.
struct Resolution {
  /// Up to this ratio it stays in the coordinates of the basis, where all its entries err by ε
  /// times the fastest rate.
  double plain_range = 1e5;
  /// Faster modes are slowed to this rate.
  double fastest_rate = kInfinity;
  /// No mode of the model grows faster, so one that does is mirrored.
  double abscissa = kInfinity;
  /// The same mathematics with other rounding errors for each number, to measure their effect.
  int variant = 0;
};

struct SmallOperator {
  Matrix h;
  /// Empty, or the orthogonal Q for which h acts on the basis V Q. It is then triangular but for
  /// 2×2 blocks, and each rate keeps its own digits.
  Matrix frame = {};
  Defect defect = {};
  double graded_about = kInfinity;  ///< As in ReducedEquation.
  /// What the rounding errors of its slow rates are relative to, if not to its entries alone.
  double slow_scale = 0;
  /// The relative error that the solves may have left in it.
  double solve_error = 0;
  /// Empty, or the map for the weights of a running cost that keeps their static response, although
  /// some modes were slowed. Those would otherwise add to X in proportion.
  Matrix for_weights = {};

  /// Qᵀc and Q c: from the coordinates of V to those of h, and back.
  Matrix to_frame(View c) const { return frame.empty() ? copy(c) : tr(frame) * c; }
  Matrix from_frame(View c) const { return frame.empty() ? copy(c) : frame * c; }
  /// a Q.
  Matrix on_frame(View a) const { return frame.empty() ? copy(a) : a * frame; }
};

/// h = σ + s⁻¹ for (𝒜 − σ)⁻¹V = V s + U f. Throws Breakdown.
SmallOperator invert_resolvent(const Matrix& s, View f, double pole, const Resolution& resolution);

}  // namespace pdre
