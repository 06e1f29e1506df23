#pragma once

#include "pdre/lqr.hpp"

namespace pdre {

/// Collective. Says so if the errors of the solution, and of a simulation with the options of this
/// prefix, do not explain the difference between the predicted and the achieved cost. Else empty.
std::string contradiction_in(const ClosedLoop& loop, const Solution& solution, Vec x0,
                             const std::string& ts_prefix);

}  // namespace pdre
