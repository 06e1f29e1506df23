#pragma once

#include "solvers/solver.hpp"
#include "solvers/stepping/run.hpp"

namespace pdre::stepping {

/// Collective. Takes the steps of the grid, adds up their inner errors, reports to the observer and
/// keeps the stored times. Fills all of the solver's part of the result but the descriptions.
SolutionData march(Task& task, const StandardForm& equation, const TimeGrid& grid,
                   const Step& step);

}  // namespace pdre::stepping
