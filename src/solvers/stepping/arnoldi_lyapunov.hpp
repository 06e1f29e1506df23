#pragma once

#include "solvers/stepping/krylov_groups.hpp"

namespace pdre::stepping {

/// Collective. Δ with (𝒜 − s)Δ + Δ(𝒜 − s)ᵀ + R = 0 by Galerkin projection, for R as `compress`
/// gives it. The error and the tolerance are those of Δ, judged by the residual.
Inexact solve_lyapunov_by_arnoldi(Operator& pair, double s, const Ldlt& R, double tolerance,
                                  const KrylovPlan& plan);

}  // namespace pdre::stepping
