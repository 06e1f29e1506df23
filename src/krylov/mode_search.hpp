#pragma once

// The search for modes that grow, in a Krylov space of random probes p of its own. A mode at λ with
// the unit left eigenvector w has |wᵀp| ≤ ‖F(λ − T)⁻¹Vᵀp‖, by the Arnoldi relation. Once the Ritz
// vectors beyond a line have converged and are split off, that bound is analytic beyond the line.
// If it is small on the line, any other mode there would be almost orthogonal to the probes. For
// the same reason the probes' solutions are then at least about as long as the norm of the
// resolvent.

#include "krylov/krylov_space.hpp"

namespace pdre {

/// A mode's weight in a probe is of the order of 1, so this is also the chance that it is missed.
constexpr double kLargestProbeResidual = 1e-4;

struct ModeSearch {
  /// The modes beyond this real part are wanted. For 0, those within rounding of the axis count
  /// too.
  double line = 0;
  /// The relative accuracy that they need.
  double rtol = 1e-6;
  /// If it is infinite, the modes matter even in rows that the space has never reached.
  double horizon = kInfinity;
  /// The operator whose modes are wanted, if it is not that of the space.
  Operator* pencil = nullptr;
  /// A mode with a smaller part outside the space counts as in it: the next steps refine it.
  double least_new_part = 1e-3;
};

struct ModesFound {
  int added = 0;
  bool complete = true;
  /// No mode outside the space lies beyond this, if the search is complete.
  double line = 0;
  bool holds_for_any_horizon = true;
  /// A row for each frequency at which the other modes drive each other: the frequency, and by how
  /// much their response on the line, outside the space, exceeds that of one undamped mode.
  Matrix amplifications = {};
};

/// Collective. Adds the wanted modes to the space, using its poles. One is missed with a chance of
/// about 1e-4. The search gives up when its own basis is at the limits of the space.
ModesFound add_growing_modes(KrylovSpace& space, const NumericalRange& range,
                             const ModeSearch& search);

}  // namespace pdre
