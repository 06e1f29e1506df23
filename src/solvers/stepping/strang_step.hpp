#pragma once

#include "solvers/stepping/exponentials.hpp"
#include "solvers/stepping/standard_form.hpp"
#include "solvers/stepping/step.hpp"

namespace pdre::stepping {

/// Strang splitting: half a step of X' = −X B Bᵀ X, a step of X' = 𝒜X + X𝒜ᵀ + W Wᵀ, and half a step
/// of the first again, each by its exact solution. `plan` gives the Krylov spaces for a step
/// length.
Step strang_stepper(StandardForm& equation, std::function<KrylovPlan(double)> plan);

}  // namespace pdre::stepping
