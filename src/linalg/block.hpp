#pragma once

#include <cstdint>
#include <functional>

#include "dense/algebra.hpp"
#include "linalg/layout.hpp"

namespace pdre {

/// A tall dense matrix whose rows are spread over the ranks. It may have no columns.
struct Block {
  Layout layout;
  Matrix local;  ///< This rank's rows.

  Block() = default;
  /// Zeros.
  Block(const Layout& layout, int cols) : layout(layout), local(layout.local_rows(), cols) {}
  Block(Layout layout, Matrix local) : layout(std::move(layout)), local(std::move(local)) {}

  int cols() const { return local.cols(); }
  MPI_Comm comm() const { return layout.comm(); }
};

using BlockMap = std::function<Block(const Block&)>;

// These do not communicate. A small factor must be the same on all ranks.
Block operator*(const Block& x, View small);
Block beside(const Block& x, const Block& y);
/// All of them. Each is freed as soon as it has been copied.
Block beside(const Layout& layout, std::vector<Block> blocks);
Block columns(const Block& x, int first, int count);
/// Each row times that of the one column `scales` to the power ±1 or ±1/2. No columns stand for
/// ones.
Block with_rows_scaled(Block x, const Block& scales, double power);

Block identity_block(const Layout& layout);

/// Uniform in [0, 1). An entry depends on the seed and its global position, not on the layout.
Block random_block(const Layout& layout, int cols, std::uint64_t seed);

/// The same, uniform in [−1, 1).
Block signed_random_block(const Layout& layout, int cols, std::uint64_t seed);

// The rest is collective.

/// xᵀy.
Matrix dot(const Block& x, const Block& y);
/// The Euclidean norms of the columns, free of overflow and underflow.
std::vector<double> column_norms(const Block& x);
/// The Frobenius norm.
double norm(const Block& x);

/// x with its nonzero columns scaled to unit norm.
Block with_unit_columns(Block x);

/// A dense Mat that borrows the block's storage.
Handle<Mat> as_mat(const Block& x);
/// A dense Mat with its own copy of the entries.
Handle<Mat> to_mat(const Block& x);
/// The columns of a Mat of any type and row distribution, or with `transposed` its rows.
Block to_block(Mat a, const Layout& layout, bool transposed = false);
/// One column, from a Vec of any distribution.
Block to_block(Vec x, const Layout& layout);

/// The block whose columns are what `map(in, out)` makes of the columns of x.
Block map_columns(const Block& x, const std::function<void(Vec, Vec)>& map);

/// a x and aᵀx.
Block product(Mat a, const Block& x);
Block transposed_product(Mat a, const Block& x);
/// a x, counted in the profile as a product with the model.
Block timed_product(Mat a, const Block& x);

}  // namespace pdre
