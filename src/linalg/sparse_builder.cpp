#include "linalg/sparse_builder.hpp"

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_product.hpp"

namespace pdre {

void SparseBuilder::add(PetscInt row, PetscInt column, double value) {
  if (value == 0) return;
  rows_.push_back(row);
  columns_.push_back(column);
  values_.push_back(value);
}

SparseBuilder& SparseBuilder::add(double factor, Mat a, PetscInt row, PetscInt column) {
  const Handle<Mat> aij = as_aij(a);
  PetscInt first = 0, end = 0;
  check(MatGetOwnershipRange(aij, &first, &end));
  for (PetscInt i = first; i < end; ++i) {
    for (const auto& [j, value] : row_of(aij, i)) add(row + i, column + j, factor * value);
  }
  return *this;
}

SparseBuilder& SparseBuilder::add_diagonal(const Block& entries, PetscInt corner) {
  const PetscInt first = corner + entries.layout.first_row();
  for (int i = 0; i < entries.local.rows(); ++i) add(first + i, first + i, entries.local(i, 0));
  return *this;
}

// The first matrix keeps a map for further values, which its copy is without.
Handle<Mat> SparseBuilder::matrix(const Layout& rows, const Layout& columns) {
  Handle<Mat> gathered, result;
  check(MatCreate(rows.comm(), gathered.out()));
  check(
      MatSetSizes(gathered, rows.local_rows(), columns.local_rows(), rows.size(), columns.size()));
  check(MatSetType(gathered, MATAIJ));
  check(MatSetPreallocationCOO(gathered, std::ssize(values_), rows_.data(), columns_.data()));
  check(MatSetValuesCOO(gathered, values_.data(), INSERT_VALUES));
  *this = {};
  check(MatDuplicate(gathered, MAT_COPY_VALUES, result.out()));
  return result;
}

Handle<Mat> combination(std::initializer_list<std::pair<double, Mat>> terms) {
  Handle<Mat> sum;
  for (const auto& [factor, a] : terms) {
    if (sum == nullptr) {
      check(MatDuplicate(a, MAT_COPY_VALUES, sum.out()));
      check(MatScale(sum, factor));
    } else if (factor != 0) {
      check(MatAXPY(sum, factor, a, UNKNOWN_NONZERO_PATTERN));
    }
  }
  return sum;
}

Handle<Mat> scaled(Mat aij, const Block& left, const Block& right) {
  Handle<Mat> result;
  check(MatDuplicate(aij, MAT_COPY_VALUES, result.out()));
  map_columns(left, [&](Vec scales, Vec) { check(MatDiagonalScale(result, scales, nullptr)); });
  map_columns(right, [&](Vec scales, Vec) { check(MatDiagonalScale(result, nullptr, scales)); });
  return result;
}

BlockMap row_shift(const Layout& from, const Layout& to, PetscInt shift) {
  if (size_of(to.comm()) == 1) {
    const auto first = static_cast<int>(std::max<PetscInt>(shift, 0));
    const auto count = static_cast<int>(std::min(to.size(), from.size() + shift)) - first;
    return [=](const Block& x) {
      Block y(to, x.cols());
      assign(y.local, first, 0, rows(x.local, first - static_cast<int>(shift), count));
      return y;
    };
  }
  SparseBuilder ones;
  for (PetscInt row = to.first_row(); row < to.first_row() + to.local_rows(); ++row) {
    if (row >= shift && row - shift < from.size()) ones.add(row, row - shift, 1);
  }
  return [selection = std::make_shared<Handle<Mat>>(ones.matrix(to, from)), to](const Block& x) {
    return aij_product(*selection, x, to).value();
  };
}

}  // namespace pdre
