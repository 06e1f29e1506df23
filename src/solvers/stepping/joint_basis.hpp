#pragma once

#include "solvers/solver.hpp"

namespace pdre::stepping {

/// Collective. Gives a time stepper's result the reduced model of `projected`, which solves the
/// same problem. Its X at the stored times moves to the basis of that, with further columns where
/// it would otherwise lose more than a small share of the tolerance.
void add_reduced_model(SolutionData& stepped, const SolutionData& projected, const Task& task);

}  // namespace pdre::stepping
