#include "linalg/compressed_rows.hpp"

#include <algorithm>
#include <utility>

#include "core/check.hpp"

namespace pdre {

CompressedRows CompressedRows::of(Mat aij, std::span<const PetscInt> rows) {
  PetscInt cols = 0;
  Handle<IS> wanted, all_columns;
  check(MatGetSize(aij, nullptr, &cols));
  check(ISCreateGeneral(PETSC_COMM_SELF, std::ssize(rows), rows.data(), PETSC_USE_POINTER,
                        wanted.out()));
  check(ISCreateStride(PETSC_COMM_SELF, cols, 0, 1, all_columns.out()));
  check(ISSetIdentity(all_columns));
  const IS row_set = wanted, column_set = all_columns;
  Mat* pieces = nullptr;
  check(MatCreateSubMatrices(aij, 1, &row_set, &column_set, MAT_INITIAL_MATRIX, &pieces));
  PetscBool done = PETSC_FALSE;
  PetscInt count = 0;
  const PetscInt *starts = nullptr, *columns = nullptr;
  const double* values = nullptr;
  check(MatGetRowIJ(*pieces, 0, PETSC_FALSE, PETSC_FALSE, &count, &starts, &columns, &done));
  check(MatSeqAIJGetArrayRead(*pieces, &values));
  CompressedRows result{{starts, starts + count + 1},
                        {columns, columns + starts[count]},
                        {values, values + starts[count]}};
  check(MatSeqAIJRestoreArrayRead(*pieces, &values));
  check(MatRestoreRowIJ(*pieces, 0, PETSC_FALSE, PETSC_FALSE, &count, &starts, &columns, &done));
  check(MatDestroySubMatrices(1, &pieces));
  return result;
}

void CompressedRows::sort() {
  std::vector<std::pair<PetscInt, double>> row;
  PetscInt kept = 0;
  for (std::size_t i = 0; i + 1 < starts.size(); ++i) {
    row.clear();
    for (PetscInt k = starts[i]; k < starts[i + 1]; ++k) row.emplace_back(columns[k], values[k]);
    std::ranges::sort(row);
    starts[i] = kept;
    for (const auto& [column, value] : row) {
      if (kept > starts[i] && columns[kept - 1] == column) {
        values[kept - 1] += value;
      } else {
        columns[kept] = column;
        values[kept++] = value;
      }
    }
  }
  starts.back() = kept;
}

Handle<Mat> CompressedRows::matrix(const Layout& layout, PetscInt cols) const {
  return matrix(layout, cols == layout.size() ? layout : Layout(layout.comm(), PETSC_DECIDE, cols));
}

Handle<Mat> CompressedRows::matrix(const Layout& rows, const Layout& cols) const {
  Handle<Mat> a;
  check(MatCreate(rows.comm(), a.out()));
  check(MatSetSizes(a, rows.local_rows(), cols.local_rows(), rows.size(), cols.size()));
  check(MatSetType(a, MATAIJ));
  // Only the call that suits the type has an effect.
  check(MatSeqAIJSetPreallocationCSR(a, starts.data(), columns.data(), values.data()));
  check(MatMPIAIJSetPreallocationCSR(a, starts.data(), columns.data(), values.data()));
  return a;
}

}  // namespace pdre
