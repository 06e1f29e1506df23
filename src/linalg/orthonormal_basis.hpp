#pragma once

#include <functional>
#include <vector>

#include "linalg/block.hpp"
#include "linalg/panels.hpp"

namespace pdre {

/// Columns V with VᵀMV = I that grow a block at a time.
class OrthonormalBasis {
 public:
  /// Directions below this fraction of their column's norm are taken for rounding errors.
  static constexpr double kRoundingLevel = 2e-14;

  /// `metric` is x ↦ M x, or empty for M = I.
  explicit OrthonormalBasis(const Layout& layout, BlockMap metric = {});

  /// Collective, with four reductions. Appends and returns the new directions in x. Those below
  /// `tolerance`, once the columns of x are scaled to unit norm, are dropped.
  Block extend(Block x, double tolerance = kRoundingLevel);

  /// The same for blocks that stand side by side in x, in the same passes over the basis. What a
  /// block adds comes from it and those before it. `widths` become those of the new blocks.
  Block extend(Block x, std::vector<int>& widths, double tolerance = kRoundingLevel);

  /// Appends columns that are known to continue the basis, such as those of a checkpoint.
  void restore(const Block& x) { columns_.append(x); }

  /// Collective. VᵀMx.
  Matrix coordinates(const Block& x) const;

  const Panels& columns() const& { return columns_; }
  Panels columns() && { return std::move(columns_); }
  int size() const { return columns_.cols(); }
  const BlockMap& metric() const { return metric_; }

  /// New columns pass through this projection once they are normalised, since normalising amplifies
  /// their rounding errors.
  void clean_with(BlockMap cleaning) { cleaning_ = std::move(cleaning); }
  const BlockMap& cleaning() const { return cleaning_; }
  bool euclidean() const { return !metric_; }

 private:
  Panels columns_;
  BlockMap metric_;
  BlockMap cleaning_;
};

}  // namespace pdre
