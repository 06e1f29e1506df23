#pragma once

// Linear matrix equations with the operator 𝒜 = E⁻ᵀAᵀ of a pair, by projection on block Krylov
// spaces. Wide blocks are taken a few columns at a time, which keeps the projected equations small
// and lets faint columns finish early. Errors and tolerances are in the units of the result.

#include <vector>

#include "linalg/operator.hpp"
#include "solvers/stepping/step.hpp"

namespace pdre::stepping {

struct KrylovPlan {
  std::vector<double> poles;  ///< Used in turn.
  int max_it = 0;             ///< Rounds through the poles for one space. 0: no limit.
  int max_columns = 0;        ///< Of one space.
};

/// Collective. Δ with (𝒜 − s)Δ + Δ(𝒜 − s)ᵀ + R = 0, for R as `compress` gives it. The error is the
/// residual divided by 2s.
Inexact solve_lyapunov_by_arnoldi(Operator& pair, double s, const Ldlt& R, double tolerance,
                                  const KrylovPlan& plan);

/// Collective. exp(h𝒜) Z Zᵀ exp(h𝒜ᵀ), for columns of Z in falling order of size.
Inexact exponential_action(Operator& pair, double h, const Block& Z, double tolerance,
                           const KrylovPlan& plan);

/// Collective. The integral of exp(t𝒜) W Wᵀ exp(t𝒜ᵀ) over [0, h]. The projected integral is
/// exact, however stiff 𝒜 is.
Inexact exponential_integral(Operator& pair, double h, const Block& W, double tolerance,
                             const KrylovPlan& plan);

}  // namespace pdre::stepping
