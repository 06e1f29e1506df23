#pragma once

#include "solvers/projection/space.hpp"

namespace pdre {

/// Collective. Grows one basis V until X ≈ V Y Vᵀ stands still, where Y solves the projected
/// equation.
SolutionData project_and_solve(Task& task, const Spectrum& spectrum, const Dynamics& dynamics,
                               SubspaceFactory make);

}  // namespace pdre
