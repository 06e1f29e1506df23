#pragma once

// Memory holds a tall matrix column by column, and a file row by row. It changes between the two a
// few megabytes at a time.

#include <functional>
#include <vector>

#include "linalg/block.hpp"

namespace pdre {

constexpr std::size_t kSlabBytes = std::size_t{1} << 22;

/// Supplies `count` rows from the global row `first` on, stored row by row.
using RowSource = std::function<void(std::size_t first, std::size_t count, double* rows)>;

/// The number of columns of the panels side by side.
int total_columns(const std::vector<View>& panels);

/// Stores `count` rows of the panels side by side, from `first` on, row by row.
void pack_rows(const std::vector<View>& panels, int first, int count, double* rows);

/// Fills this rank's rows of the blocks, side by side. It does not communicate.
void fill_own_rows(const Layout& layout, std::vector<Block>& blocks, const RowSource& source);

/// Collective. The same with a source that only rank 0 calls. All ranks throw what it throws.
void fill_from_root(const Layout& layout, std::vector<Block>& blocks, const RowSource& source);

}  // namespace pdre
