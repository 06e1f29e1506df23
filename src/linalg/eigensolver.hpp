#pragma once

#include "linalg/block.hpp"

namespace pdre {

/// Starts SLEPc in a program that has only started PETSc.
void require_slepc();

/// Collective. The largest magnitude of a Ritz value of the map, after at most so many steps of
/// SLEPc's Krylov–Schur method from the column `start`. An Error of the map reaches the caller.
double dominant_ritz_value(const BlockMap& map, const Block& start, int steps);

}  // namespace pdre
