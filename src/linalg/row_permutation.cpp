#include "linalg/row_permutation.hpp"

#include <algorithm>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "linalg/compressed_rows.hpp"

namespace pdre {
namespace {

std::vector<PetscInt> indices_of(const Block& column) {
  return {column.local.data(), column.local.data() + column.local.size()};
}

// Its leaves are these rows of the layout.
Handle<PetscSF> exchange_for(const Layout& from, const std::vector<PetscInt>& rows) {
  const Handle<Vec> vector = from.empty_vector();
  PetscLayout layout = nullptr;
  Handle<PetscSF> exchange;
  check(VecGetLayout(vector, &layout));
  check(PetscSFCreate(from.comm(), exchange.out()));
  check(PetscSFSetGraphLayout(exchange, layout, static_cast<PetscInt>(rows.size()), nullptr,
                              PETSC_COPY_VALUES, rows.data()));
  return exchange;
}

}  // namespace

RowPermutation::RowPermutation(Layout from, Block sources)
    : from_(std::move(from)),
      sources_(std::move(sources)),
      exchange_(exchange_for(from_, indices_of(sources_))) {}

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

Block RowPermutation::through(const BlockMap& map, const Block& x) const {
  constexpr int kColumnsAtOnce = 8;
  Block y(from_, x.cols());
  for (int first = 0; first < x.cols(); first += kColumnsAtOnce) {
    const int width = std::min(kColumnsAtOnce, x.cols() - first);
    move(map((*this)(columns(x, first, width))).local, columns(y.local, first, width), false);
  }
  return y;
}

Handle<Mat> RowPermutation::rows_of(Mat a) const {
  PetscInt cols = 0;
  check(MatGetSize(a, nullptr, &cols));
  return CompressedRows::of(a, indices_of(sources_)).matrix(to(), cols);
}

Handle<Mat> RowPermutation::rows_and_columns_of(Mat a) const {
  CompressedRows rows = CompressedRows::of(a, indices_of(sources_));
  Block numbers(to(), 1);
  for (int i = 0; i < to().local_rows(); ++i)
    numbers.local(i, 0) = static_cast<double>(to().first_row() + i);
  const std::vector<PetscInt> own = indices_of(back(std::move(numbers)));

  // Other ranks are asked for the new numbers of their rows.
  const PetscInt first = from_.first_row();
  const auto is_foreign = [&](PetscInt j) { return j < first || j >= first + std::ssize(own); };
  std::vector<PetscInt> foreign;
  std::ranges::copy_if(rows.columns, std::back_inserter(foreign), is_foreign);
  const Handle<PetscSF> exchange = exchange_for(from_, foreign);
  check(PetscSFBcastBegin(exchange, MPIU_INT, own.data(), foreign.data(), MPI_REPLACE));
  check(PetscSFBcastEnd(exchange, MPIU_INT, own.data(), foreign.data(), MPI_REPLACE));
  for (auto next = foreign.begin(); PetscInt & j : rows.columns)
    j = is_foreign(j) ? *next++ : own[j - first];
  rows.sort();
  return rows.matrix(to(), from_.size());
}

}  // namespace pdre
