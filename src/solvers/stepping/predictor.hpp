#pragma once

#include "solvers/stepping/standard_form.hpp"
#include "solvers/stepping/step.hpp"

namespace pdre::stepping {

/// Collective. The core, on the columns L of the past values, from which Newton's method for
/// X = L H Lᵀ + γ F(X) starts. `image` is 𝒜L.
///
/// X changes far more within these columns than the columns do, so the solution of the equation
/// projected on them is usually much better than `extrapolated`. The smaller residual decides.
Matrix predict(const StandardForm& equation, const Trajectory& past, const Block& image,
               const Matrix& H, double gamma, const Matrix& extrapolated);

}  // namespace pdre::stepping
