#pragma once

#include <string>

#include "dense/piecewise.hpp"
#include "pdre/problem.hpp"

namespace pdre {

/// The θᵢ of some Terms over physical time, from 0 to the final time or beyond. Constants have one
/// piece, which ends at the largest number. Throws InputError, which begins with `name`.
Piecewise checked_coefficients(const std::string& name, const Terms& terms, double final_time);

}  // namespace pdre
