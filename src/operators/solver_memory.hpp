#pragma once

#include "operators/ksp_solver.hpp"

namespace pdre {

/// Collective. The bytes that a solver with these settings takes on its ranks together when it is
/// short of memory, or 0 if that is not known. A factorization is analysed for this, which takes a
/// while: unlike FactorCost, the figure is good enough to refuse a problem by.
double least_solver_bytes(Mat aij, const KspSolver::Settings& settings, int ranks);

}  // namespace pdre
