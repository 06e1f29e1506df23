#pragma once

// Whether a solution of the algebraic equation is the stabilising one, and why there may be none.
//
// The Krylov space of Cᵀ misses the modes that C does not see, so random probes p join it. The
// feedback maps into the basis, so the closed loop has the Arnoldi relation 𝒜V = VT + UF too, with
// its own T. A mode of it at λ with the unit left eigenvector v then has |vᵀp| ≤ ‖F(λ − T)⁻¹Vᵀp‖.
// If T is stable and this is small along the imaginary axis, it is small for all Re λ ≥ 0, and an
// unstable mode would have to be almost orthogonal to every probe.

#include <optional>
#include <string>

#include "solvers/projection/space.hpp"

namespace pdre {

/// Collective. Random columns whose product with a unit vector, in the inner product of the basis,
/// is of the order of 1.
Block stability_probes(Operator& pencil, int count);

// The rest does not communicate, and throws Breakdown.

/// Whether X = V y Vᵀ stabilises the full model, given the coordinates of the probes. With two
/// probes the chance of a wrong yes is about 1e-6 for each unstable mode.
bool stabilises(const Projection& projection, const Matrix& y, const Matrix& probes);

/// The most unstable Ritz values that coincide. Each probe reveals only one mode of a multiple
/// eigenvalue, so the test above needs more probes than this.
int unstable_multiplicity(const Projection& projection);

/// The mode that comes closest to ruling out a stabilising solution.
struct Obstacle {
  /// The relative change of the model after which it would.
  double distance = kInfinity;
  std::string cause;
};
Obstacle nearest_obstacle(const Projection& projection, Form form);

}  // namespace pdre
