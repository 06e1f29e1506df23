#pragma once

#include "pdre/lqr.hpp"

namespace pdre {

/// Collective. The largest difference between the predicted and the achieved cost of the loop that
/// the errors of the solution, and a simulation with this tolerance, explain.
double explained_cost_difference(const Solution& solution, Vec x0, const ClosedLoop& loop,
                                 double simulation_rtol);

}  // namespace pdre
