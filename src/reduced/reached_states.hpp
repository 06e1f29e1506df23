#pragma once

#include "dense/time_axis.hpp"
#include "reduced/equation.hpp"

namespace pdre {

/// Orthonormal columns that hold, nearly to rounding, all that the inputs do to the state within a
/// finite horizon, under any feedback. None if they would be too many to save work.
Matrix reached_states(const ReducedEquation& equation, const TimeAxis& axis, double horizon);

}  // namespace pdre
