#pragma once

#include "solvers/stepping/krylov_groups.hpp"

namespace pdre::stepping {

/// Collective. exp(h𝒜) Z Zᵀ exp(h𝒜ᵀ), for columns of Z in falling order of size.
Inexact exponential_action(Operator& pair, double h, const Block& Z, double tolerance,
                           const KrylovPlan& plan);

/// Collective. The integral of exp(t𝒜) W Wᵀ exp(t𝒜ᵀ) over [0, h]. The projected integral is
/// exact, however stiff 𝒜 is.
Inexact exponential_integral(Operator& pair, double h, const Block& W, double tolerance,
                             const KrylovPlan& plan);

}  // namespace pdre::stepping
