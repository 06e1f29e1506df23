#pragma once

#include "lqr/regulator.hpp"
#include "lqr/stepper.hpp"

namespace pdre {

/// Collective. The response from each column of x0: under the regulator for the first, and with
/// u = 0 for a second. An infinite horizon is followed until the closed loop has come to rest.
/// `cost_scale` tells the step control which errors in the cost are negligible. Throws Error.
std::vector<Response> simulate_plant(const SimulatedPlant& plant, const RegulatorData& regulator,
                                     const LawCoordinates& coordinates, const Block& x0,
                                     double cost_scale, const std::string& prefix);

}  // namespace pdre
