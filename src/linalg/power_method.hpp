#pragma once

// Cheap, rough estimates of eigenvalues. All are collective and give rank 0's answer.

#include "linalg/operator.hpp"

namespace pdre {

/// The largest magnitude of an eigenvalue of the map, after a few steps from x.
double power_estimate(const BlockMap& map, Block x, int steps);

/// That of 𝒜.
double fastest_rate(Operator& pencil);

/// The Rayleigh quotient of a uniform state, which is the smoothest on a mesh.
double uniform_quotient(Operator& pencil, const InnerProduct& product);

/// The smallest, by inverse iteration. 0 if A is singular.
double slowest_rate(Operator& pencil);

}  // namespace pdre
