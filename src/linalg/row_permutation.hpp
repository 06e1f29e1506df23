#pragma once

#include <petscsf.h>

#include "linalg/block.hpp"

namespace pdre {

/// Puts rows into another order and another layout. All functions are collective.
class RowPermutation {
 public:
  /// `sources` is one column in the new layout: the number that each row has in `from`.
  RowPermutation(Layout from, Block sources);

  const Layout& from() const { return from_; }
  const Layout& to() const { return sources_.layout; }
  const Block& sources() const { return sources_; }

  Block operator()(const Block& x) const;
  Block back(Block x) const;
  /// The same where the matrix is, for two layouts of equal sizes.
  void in_place(View x) const;
  void back_in_place(View x) const;
  /// back(map((*this)(x))) for a map of columns, with room for a few of them only.
  Block through(const BlockMap& map, const Block& x) const;

  /// P a, and P a Pᵀ, for an AIJ matrix.
  Handle<Mat> rows_of(Mat a) const;
  Handle<Mat> rows_and_columns_of(Mat a) const;

 private:
  void move(View x, View target, bool forward) const;

  Layout from_;
  Block sources_;
  Handle<PetscSF> exchange_;
};

}  // namespace pdre
