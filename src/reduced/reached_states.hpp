#pragma once

#include <utility>

#include "dense/time_axis.hpp"
#include "reduced/equation.hpp"

namespace pdre {

/// A and B of a continuous model whose Gramian is that of this one, once it is damped at this rate.
std::pair<Matrix, Matrix> damped_model(const Matrix& a, const Matrix& b, const TimeAxis& axis,
                                       double rate);

/// Orthonormal columns that hold, nearly to rounding, all that the inputs do to the state within a
/// finite horizon, under any feedback. None if they would be too many to save work.
Matrix reached_states(const ReducedEquation& equation, const TimeAxis& axis, double horizon);

}  // namespace pdre
