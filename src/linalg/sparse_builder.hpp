#pragma once

// New sparse matrices from the entries of others. Whatever gives a matrix or a block is collective.

#include <initializer_list>
#include <vector>

#include "linalg/block.hpp"

namespace pdre {

/// Gathers entries for any rank's rows. Zeros are left out, and entries in one place add up.
class SparseBuilder {
 public:
  void add(PetscInt row, PetscInt column, double value);
  /// This rank's rows of a stored matrix, with its corner at (row, column).
  SparseBuilder& add(double factor, Mat a, PetscInt row = 0, PetscInt column = 0);
  /// diag(entries), likewise.
  SparseBuilder& add_diagonal(const Block& entries, PetscInt corner = 0);

  /// An AIJ matrix. The builder is left empty.
  Handle<Mat> matrix(const Layout& rows, const Layout& columns);
  Handle<Mat> matrix(const Layout& layout) { return matrix(layout, layout); }

 private:
  std::vector<PetscInt> rows_, columns_;
  std::vector<double> values_;
};

/// The sum of multiples of AIJ matrices with one layout.
Handle<Mat> combination(std::initializer_list<std::pair<double, Mat>> terms);

/// diag(left) a diag(right) for a square AIJ matrix. No columns stand for ones.
Handle<Mat> scaled(Mat aij, const Block& left, const Block& right);

/// Moves row i of a block to row i + shift of another layout. Rows that do not fit are dropped, and
/// those that get nothing are zero.
BlockMap row_shift(const Layout& from, const Layout& to, PetscInt shift = 0);

}  // namespace pdre
