#pragma once

// States that a penalty holds. An implicit step has it on the diagonal of E. All functions are
// collective.

#include "linalg/operator.hpp"

namespace pdre {

/// The largest magnitude in each row and in each column, without the diagonal, side by side.
Block couplings(Mat aij);

/// By what factor the diagonal of E exceeds all that couples a held state to the others, and 0 for
/// those others. One column, or none if no state is held. The matrices are AIJ.
Block penalty_ratios(Mat a, Mat e);

/// For a penalty in the A of a continuous model: the same, but no more than the factor by which the
/// inputs there exceed those elsewhere.
Block input_ratios(Mat a, const Block& B);

/// How large each held state may be beside a largest entry of 1, if the boundary condition is met
/// and it gives way to its neighbours by `yields`. 0 outside the mask `held`.
Block held_bounds(const Block& yields, const Block& held);

struct DecayingModel {
  PencilSource source;
  Block held_bounds;  ///< Beyond them, the cost of a state is not that of the model as given.
};

/// Crank and Nicolson's step turns a held state into its negative, up to a decay that is lost in
/// rounding. This gives it one that is not, so that a limit can be computed. Nothing if there is no
/// such state, or if the inputs or outputs are so large there that the decay matters.
std::optional<DecayingModel> with_decaying_held_states(const PencilSource& source, const Block& B,
                                                       const Block& Ct, double rtol);

}  // namespace pdre
