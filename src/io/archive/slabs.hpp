#pragma once

// Tall matrices pass between the ranks and a file through rank 0, a few megabytes of whole rows at
// a time and in the order of the rows. The ranks need no common file system for this, and only
// one of them can meet a fault.

#include <functional>
#include <vector>

#include "linalg/block.hpp"

namespace pdre {

/// Called on rank 0 with `count` rows from row `first` on, stored row by row.
using SlabVisitor = std::function<void(std::size_t first, std::size_t count, double* rows)>;

/// The number of columns of the panels side by side.
int total_columns(const std::vector<View>& panels);

/// Collective. Hands all rows of the panels to `consume`. All ranks throw what it throws.
void gather_slabs(const Layout& layout, const std::vector<View>& panels,
                  const SlabVisitor& consume);

/// Collective. Blocks of the given widths, of which `produce` supplies the rows side by side. All
/// ranks throw what it throws.
std::vector<Block> scatter_slabs(const Layout& layout, const std::vector<int>& widths,
                                 const SlabVisitor& produce);

}  // namespace pdre
