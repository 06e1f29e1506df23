#pragma once

#include "krylov/mode_search.hpp"
#include "solvers/solver.hpp"

namespace pdre {

/// Collective. `add_growing_modes` for the A of some of the values that its coefficients take.
ModesFound add_frozen_modes(const Task& task, KrylovSpace& space, const Piecewise& coefficients,
                            const ModeSearch& search);

}  // namespace pdre
