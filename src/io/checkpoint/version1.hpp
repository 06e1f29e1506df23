#pragma once

#include "problem/observer.hpp"

namespace pdre {

/// Gives the entries of a checkpoint of format version 1, which packed the state of the projection
/// and dense solvers into rows, the names that they have now.
void migrate_from_version1(SavedState& state);

}  // namespace pdre
