#pragma once

// Schur forms in which each eigenvalue keeps its own digits, however far apart they lie. Rotations
// err by ε times the norm, so they act on the resolvent (a − σ)⁻¹, whose norm is set by the slow
// modes. Inverting a triangle mixes no rates. All functions throw Breakdown.

#include "dense/lyapunov.hpp"

namespace pdre {

/// A rotation of two modes that are this far apart leaves the slower one twelve digits.
constexpr double kHarmlessRange = 1e4;

/// That of σ + s⁻¹, from that of s.
Schur from_resolvent(Schur s, double pole);

/// That of a, whose large entries belong to fast modes alone. For the pole ∞ it is `real_schur`.
Schur graded_schur(Matrix a, double pole);

/// That of an a whose large entries lie in the rows of its fast modes. Those come first, so that
/// the same holds for t.
Schur fast_first_schur(View a, double pole);

/// `move_to_front` for such a form.
int move_to_front(Schur& schur, double bound, const TimeAxis& axis, double pole);

}  // namespace pdre
