#pragma once

#include "krylov/mode_search.hpp"
#include "solvers/solver.hpp"

namespace pdre {

/// Collective. `add_growing_modes` for an A that varies: those of some of the values that its
/// coefficients take, and the states that grow because it changes.
ModesFound add_varying_modes(const Task& task, KrylovSpace& space, const Piecewise& coefficients,
                             const ModeSearch& search);

}  // namespace pdre
