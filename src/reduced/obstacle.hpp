#pragma once

#include "reduced/dynamics.hpp"

namespace pdre {

/// An obstacle this near is there to rounding. One that is nearly there explains a failure.
constexpr double kSureObstacle = 1e-13, kLikelyObstacle = 1e-9;

/// A real mode that is known to be unstable and out of reach. `lyapunov`: there are no inputs.
Obstacle unreached_mode(double rate, bool filter, bool lyapunov);

/// The mode that comes closest to ruling out a stabilising solution, by the tests of Popov,
/// Belevitch and Hautus. The defect of the projection is among the rows that must not see the mode,
/// so only a Ritz value that has converged can count. Throws Breakdown.
Obstacle nearest_obstacle(const ReducedEquation& equation, const Defect& defect,
                          const TimeAxis& axis, bool filter);

}  // namespace pdre
