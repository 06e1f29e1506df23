#pragma once

#include "pdre/options.hpp"
#include "pdre/problem.hpp"

namespace pdre {

/// Collective. The least Equation::gamma for which the game has a solution over its horizon, to
/// Options::rtol. The equation's own `gamma` is not read. With B = 0 it is the norm of the plant
/// from w to the weighted outputs. Throws InputError, or SolveError if it misses the tolerance.
double least_gamma(const Equation& equation, const Options& options = {});

}  // namespace pdre
