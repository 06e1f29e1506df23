#pragma once

// What the checkpoints of earlier formats hold, in the terms of the present one.

#include "io/checkpoint/fingerprint.hpp"
#include "problem/observer.hpp"

namespace pdre {

void migrate_state(SavedState& state, int version, Type solver);

/// Collective. From the present fingerprint of the problem to that which this version gave it, if
/// that was `saved`.
/// `saved` is rank 0's.
Fingerprint fingerprint_in_version(Fingerprint present, int version, Type solver,
                                   const ProblemData& problem, const Operator& pencil,
                                   const Fingerprint& saved);

}  // namespace pdre
