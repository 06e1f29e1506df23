#pragma once

#include "krylov/mode_search.hpp"
#include "solvers/solver.hpp"

namespace pdre {

/// Collective. Carries random states through the horizon, and adds to the space whatever grows in
/// them. No mode oscillates or grows faster than `rate`, which may be infinite.
ModesFound add_growth_of_probes(const Task& task, KrylovSpace& space, const Piecewise& coefficients,
                                const ModeSearch& search, double rate);

}  // namespace pdre
