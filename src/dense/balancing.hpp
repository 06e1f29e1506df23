#pragma once

#include <vector>

#include "dense/algebra.hpp"

namespace pdre {

/// Coordinates z = leftᵀx, x = right z in which two Gramians are both diag(values).
struct BalancedStates {
  std::vector<double> values;  ///< Descending, and without those that are rounding noise.
  Matrix left, right;
};

/// By the square-root method (Tombs and Postlethwaite, Int. J. Control 46, 1987), from the factors
/// z of the Gramians z zᵀ. Throws Breakdown.
BalancedStates balance_factors(View observable, View reachable);

}  // namespace pdre
