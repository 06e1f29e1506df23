#pragma once

#include "problem/observer.hpp"
#include "solvers/stepping/closed_loop.hpp"
#include "solvers/stepping/step.hpp"

namespace pdre::stepping {

/// Collective. Δ with (𝒜 − s)Δ + Δ(𝒜 − s)ᵀ + R = 0 by low-rank ADI, for R as `compress` gives it.
/// The error, like the tolerance, is the residual divided by 2s. It is infinite if the iteration
/// diverges, as it does unless 𝒜 − s is stable. `complex_shifts` is cleared once a complex
/// solve has failed.
Inexact solve_lyapunov_by_adi(ClosedLoop& loop, bool& complex_shifts, double s, Ldlt R,
                              double tolerance, int max_it, Observer& observer);

}  // namespace pdre::stepping
