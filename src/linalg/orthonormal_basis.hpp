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
  /// Continues from columns that are orthonormal. New ones pass through the projection
  /// `restriction`, if there is one, once they are normalised: that amplifies their rounding
  /// errors.
  OrthonormalBasis(Panels columns, BlockMap metric, BlockMap restriction);

  /// Collective, Appends and returns the new directions in x. Those below `tolerance`, once the
  /// columns of x are scaled to unit norm, are dropped. It takes two reductions, or four if a
  /// direction is small.
  Block extend(Block x, double tolerance = kRoundingLevel);

  struct Extension {
    Block columns;
    std::vector<int> widths;
    /// Of x in the longer basis, on rank 0. They come from the steps that were taken, and so do not
    /// depend on the accuracy of M.
    Matrix coordinates;
  };
  /// The same for blocks that stand side by side in x, each with its tolerance, in the same passes
  /// over the basis. What a block adds comes from it and those before it. If x hardly overlaps
  /// the `distant` leading columns, that saves work. `inspect` is shown the norms of the columns of
  /// x, and may throw before anything has changed.
  Extension extend_blocks(Block x, std::vector<int> widths, std::vector<double> tolerances,
                          int distant = 0,
                          const std::function<void(const std::vector<double>&)>& inspect = {});

  /// Appends columns that are known to continue the basis.
  void restore(const Block& x) { columns_.append(x); }

  /// Collective. VᵀMx.
  Matrix coordinates(const Block& x) const;

  const Panels& columns() const& { return columns_; }
  Panels columns() && { return std::move(columns_); }
  int size() const { return columns_.cols(); }
  const BlockMap& metric() const { return metric_; }
  bool euclidean() const { return !metric_; }

 private:
  Panels columns_;
  BlockMap metric_;
  BlockMap restriction_;
};

}  // namespace pdre
