#pragma once

#include <optional>
#include <string>

#include "dense/piecewise.hpp"
#include "pdre/problem.hpp"

namespace pdre {

/// Steps that differ are taken one by one, and each leaves a gain.
constexpr double kMostVaryingSteps = 1e6;

/// The θᵢ of some Terms over physical time, from 0 to the final time or beyond. Constants have one
/// piece, which ends at the largest number. Throws InputError, which begins with `name`.
/// A discrete model has them at the steps up to `last_step`, and they stay at that one's values.
Piecewise checked_coefficients(const std::string& name, const Terms& terms, double final_time,
                               std::optional<double> last_step = {});

}  // namespace pdre
