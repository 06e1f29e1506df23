#pragma once

// States that a penalty holds. The matrices are AIJ, and all functions are collective.

#include "linalg/block.hpp"

namespace pdre {

/// For a stiffness k beside these masses: by what factor the penalty of each held state exceeds
/// all that ties it to the free ones, and 0 for those. One column, or none if no state is held.
Block penalty_ratios(Mat k, const Block& masses);

/// The same for a time step, which has the penalty in E if it is implicit.
Block step_ratios(Mat a, Mat e);

}  // namespace pdre
