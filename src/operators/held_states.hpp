#pragma once

// States that a penalty holds. An implicit step has it on the diagonal of E. All functions are
// collective.

#include "linalg/operator.hpp"

namespace pdre {

/// By what factor the diagonal of E exceeds all that couples a held state to the others, and 0 for
/// those others. One column, or none if no state is held. The matrices are AIJ.
Block penalty_ratios(Mat a, Mat e);

/// For a penalty in the A of a continuous model: the same, but no more than the factor by which the
/// inputs there exceed those elsewhere.
Block input_ratios(Mat a, const Block& B);

/// Crank and Nicolson's step turns a held state into its negative, up to a decay that is lost in
/// rounding. This gives it one that is not, so that a limit can be computed. Nothing if there is no
/// such state, or if the inputs or outputs are so large there that the decay matters.
std::optional<PencilSource> with_decaying_held_states(const PencilSource& source, const Block& B,
                                                      const Block& Ct, double rtol);

}  // namespace pdre
