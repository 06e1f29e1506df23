#pragma once

#include "pdre/options.hpp"
#include "pdre/problem.hpp"
#include "pdre/solution.hpp"

namespace pdre {

/// Collective. Solves the Riccati equation on [0, T]. PETSc must be initialised.
/// A tolerance that is not met is no exception: ask the Solution. Throws Error.
Solution solve(const Problem& problem, const Options& options = {});

}  // namespace pdre
