#pragma once

#include "linalg/block.hpp"

namespace pdre {

/// Collective. Z0 with X0 = Z0 Z0ᵀ up to rounding, from products with X0 alone. Throws InputError
/// unless X0 is symmetric, semidefinite and of modest rank.
Block factor_initial_value(Mat x0, const Layout& layout);

}  // namespace pdre
