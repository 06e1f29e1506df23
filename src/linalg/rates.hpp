#pragma once

// Cheap, rough estimates of eigenvalues. All are collective and give rank 0's answer.

#include "linalg/operator.hpp"

namespace pdre {

/// For the rate of each row, as one column: the largest below the first gap above the slowest
/// twentieth of the rows. Zeros do not count.
double rate_below_gap(const Block& rates);

/// Operator::rates, from products alone.
Rates estimate_rates(Operator& pencil);

/// The Rayleigh quotient of a uniform state, which is the smoothest on a mesh.
double uniform_quotient(Operator& pencil);

/// The smallest magnitude of an eigenvalue, from a few solves with A. 0 if A is singular.
double slowest_rate(Operator& pencil);

}  // namespace pdre
