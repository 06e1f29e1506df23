#pragma once

#include "dense/algebra.hpp"

namespace pdre {

/// Up to this norm the function below is exact to rounding.
constexpr double kSmallExponent = 0.3;

/// exp(a) − I for a small a, by five products.
Matrix small_exponential_minus_identity(const Matrix& a);

}  // namespace pdre
