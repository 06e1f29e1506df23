#pragma once

// Blocks of one column: scales, and masks of ones and zeros.

#include "linalg/block.hpp"

namespace pdre {

template <class Function>
Block entrywise(Block x, const Function& function) {
  for (int i = 0; i < x.local.rows(); ++i) x.local(i, 0) = function(x.local(i, 0));
  return x;
}

Block ones(const Layout& layout);
/// 1 where x is positive, else 0.
Block where_positive(Block x);
Block complement(Block mask);

/// Collective. The ones in a mask.
double count_of(const Block& mask);

/// Collective. The geometric mean of the positive entries, without those that are far above it, as
/// penalties are. 0 if there are none.
double typical_entry(const Block& x);

}  // namespace pdre
