#pragma once

#include "dense/time_axis.hpp"
#include "reduced/equation.hpp"

namespace pdre {

/// A factor, of norm 1, of about the sum over all times of the Gramian of the inputs of an equation
/// with terms. It serves to weigh residuals. Throws Breakdown.
Matrix varying_gramian_factor(const ReducedEquation& equation, bool discrete);

}  // namespace pdre
