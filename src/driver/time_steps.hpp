#pragma once

#include "pdre/problem.hpp"
#include "solvers/solver.hpp"

namespace pdre {

/// Collective. Runs a solver that takes time steps, and measures their error against the exact flow
/// of a reduced model. If the solver has none, the projection solver makes one from `problem`.
/// Without -dre_dt it runs again with shorter steps until the tolerance covers that error too.
SolutionData solve_in_time_steps(const Problem& problem, Task task, SolutionData (*solver)(Task));

}  // namespace pdre
