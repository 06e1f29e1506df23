#include "linalg/row_permutation.hpp"

#include <numeric>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "linalg/sparse.hpp"

namespace pdre {
namespace {

std::vector<PetscInt> indices_of(const Block& column) {
  return {column.local.data(), column.local.data() + column.local.size()};
}

}  // namespace

RowPermutation::RowPermutation(Layout from, Block sources)
    : from_(std::move(from)), sources_(std::move(sources)) {
  const Handle<Vec> vector = from_.empty_vector();
  PetscLayout layout = nullptr;
  check(VecGetLayout(vector, &layout));
  check(PetscSFCreate(from_.comm(), exchange_.out()));
  check(PetscSFSetGraphLayout(exchange_, layout, to().local_rows(), nullptr, PETSC_COPY_VALUES,
                              indices_of(sources_).data()));
}

// Each column goes through a copy, so the target may be x itself.
void RowPermutation::move(View x, View target, bool forward) const {
  for (int j = 0; j < x.cols; ++j) {
    const Matrix column = copy(columns(x, j, 1));
    double* moved = const_cast<double*>(target.data) + target.offset(0, j);
    check((forward ? PetscSFBcastBegin : PetscSFReduceBegin)(exchange_, MPI_DOUBLE, column.data(),
                                                             moved, MPI_REPLACE));
    check((forward ? PetscSFBcastEnd : PetscSFReduceEnd)(exchange_, MPI_DOUBLE, column.data(),
                                                         moved, MPI_REPLACE));
  }
}

Block RowPermutation::operator()(const Block& x) const {
  Block y(to(), x.cols());
  move(x.local, y.local, true);
  return y;
}

Block RowPermutation::back(Block x) const {
  if (from_.local_rows() == to().local_rows()) {
    back_in_place(x.local);
    return {from_, std::move(x.local)};
  }
  Block y(from_, x.cols());
  move(x.local, y.local, false);
  return y;
}

void RowPermutation::in_place(View x) const { move(x, x, true); }
void RowPermutation::back_in_place(View x) const { move(x, x, false); }

Handle<Mat> RowPermutation::matrix() const {
  const int count = to().local_rows();
  std::vector<PetscInt> starts(count + 1);
  std::iota(starts.begin(), starts.end(), 0);
  const std::vector<PetscInt> places = indices_of(sources_);
  const std::vector<double> ones(count, 1);
  Handle<Mat> p;
  check(MatCreate(from_.comm(), p.out()));
  check(MatSetSizes(p, count, from_.local_rows(), from_.size(), from_.size()));
  check(MatSetType(p, MATAIJ));
  check(MatSeqAIJSetPreallocationCSR(p, starts.data(), places.data(), ones.data()));
  check(MatMPIAIJSetPreallocationCSR(p, starts.data(), places.data(), ones.data()));
  return p;
}

Handle<Mat> RowPermutation::rows_of(Mat a) const { return sparse_product(matrix(), a); }

Handle<Mat> RowPermutation::rows_and_columns_of(Mat a) const {
  const Handle<Mat> p = matrix();
  const Handle<Mat> product = sparse_product(p, sparse_product(a, explicit_transpose(p)));
  // It would keep its factors.
  check(MatProductClear(product));
  return Handle<Mat>::share(product);
}

}  // namespace pdre
