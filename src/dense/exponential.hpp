#pragma once

#include "dense/algebra.hpp"

namespace pdre {

/// Up to this 1-norm, or ∞-norm, `small_exponential` is exact to rounding.
constexpr double kSmallExponent = 0.3;

/// exp(a) for a small a, by five products.
Matrix small_exponential(const Matrix& a);

}  // namespace pdre
