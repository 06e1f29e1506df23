#pragma once

// Repeats a design on ever larger bases, until all that it reports has settled.

#include "lqg/designer.hpp"

namespace pdre {

/// Collective. Throws SolveError.
Controller converged_controller(MPI_Comm comm, PlantBasis& basis, const Request& request);

}  // namespace pdre
