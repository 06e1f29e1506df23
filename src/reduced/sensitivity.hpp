#pragma once

#include "reduced/equation.hpp"

namespace pdre {

/// The derivative of x0ᵀY(horizon)x0 by the equation's B, where A changes with B as `direct` says.
/// `last` is Y(horizon), which only an infinite horizon needs. Throws Breakdown.
Matrix input_sensitivity(const ReducedEquation& equation, double horizon, const Matrix& last,
                         const Matrix& x0);

}  // namespace pdre
