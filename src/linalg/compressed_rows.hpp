#pragma once

#include <span>
#include <vector>

#include "linalg/layout.hpp"

namespace pdre {

/// Some rows of a sparse matrix, with the column numbers of the whole.
struct CompressedRows {
  std::vector<PetscInt> starts{0};
  std::vector<PetscInt> columns = {};
  std::vector<double> values = {};

  /// Collective. These rows of an AIJ matrix, whichever ranks own them.
  static CompressedRows of(Mat aij, std::span<const PetscInt> rows);

  /// Sorts each row by columns, and adds up repeated entries.
  void sort();
  /// Collective. The AIJ matrix of each rank's sorted rows. A square one has its columns split as
  /// its rows are.
  Handle<Mat> matrix(const Layout& layout, PetscInt cols) const;
  Handle<Mat> matrix(const Layout& rows, const Layout& cols) const;
};

}  // namespace pdre
