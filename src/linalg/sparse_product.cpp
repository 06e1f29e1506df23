#include "linalg/sparse_product.hpp"

#include <petscsf.h>

#include <algorithm>
#include <array>
#include <memory>
#include <utility>

#include "core/check.hpp"

namespace pdre {
namespace {

// With `kByRows`, x is first copied so that a row of it is one cache line.
template <int kColumns, bool kByRows>
void add_rows(const AijRows& a, View x, double* y, int count) {
  const std::unique_ptr<double[]> by_rows(kByRows ? new double[std::size_t{kColumns} * x.rows]
                                                  : nullptr);
  for (std::size_t i = 0; kByRows && i < static_cast<std::size_t>(x.rows); ++i) {
    for (std::size_t j = 0; j < kColumns; ++j) by_rows[kColumns * i + j] = x.data[j * x.stride + i];
  }
  const double* entries = kByRows ? by_rows.get() : x.data;
  constexpr std::size_t kRowStep = kByRows ? std::size_t{kColumns} : 1;
  const std::size_t column_step = kByRows ? 1 : x.stride;
  for (int i = 0; i < count; ++i) {
    if (a.starts[i] == a.starts[i + 1]) continue;
    std::array<double, kColumns> sums{};
    for (PetscInt k = a.starts[i]; k < a.starts[i + 1]; ++k) {
      const double* entry = entries + kRowStep * a.columns[k];
      for (int j = 0; j < kColumns; ++j) sums[j] += a.values[k] * entry[j * column_step];
    }
    for (int j = 0; j < kColumns; ++j) y[std::size_t{1} * j * count + i] += sums[j];
  }
}

template <bool kByRows>
constexpr std::array kKernels{add_rows<1, false>,   add_rows<2, kByRows>, add_rows<3, kByRows>,
                              add_rows<4, kByRows>, add_rows<5, kByRows>, add_rows<6, kByRows>,
                              add_rows<7, kByRows>, add_rows<8, kByRows>};

void add_product(Matrix& y, const AijRows& a, View x) {
  const auto& kernels = is_scattered(a, y.rows()) ? kKernels<true> : kKernels<false>;
  for (int j = 0, width = 0; j < x.cols; j += width) {
    const int left = x.cols - j, passes = (left - 1) / static_cast<int>(kernels.size()) + 1;
    width = (left - 1) / passes + 1;
    kernels[width - 1](a, columns(x, j, width), &y(0, j), y.rows());
  }
}

void visit_sequential(Mat a, View x, const std::function<void(const AijRows&, View)>& visit) {
  if (x.rows == 0 || x.cols == 0) return;
  AijRows rows;
  PetscBool done = PETSC_FALSE;
  // Without compressing inodes, this only lends the matrix's own arrays.
  check(
      MatGetRowIJ(a, 0, PETSC_FALSE, PETSC_FALSE, &rows.count, &rows.starts, &rows.columns, &done));
  check(MatSeqAIJGetArrayRead(a, &rows.values));
  if (rows.count > 0) visit(rows, x);
  check(MatSeqAIJRestoreArrayRead(a, &rows.values));
  check(MatRestoreRowIJ(a, 0, PETSC_FALSE, PETSC_FALSE, &rows.count, &rows.starts, &rows.columns,
                        &done));
}

// Brings the rows `wanted` of a vector. It is kept with `others`, the part of the matrix that needs
// them, which PETSc replaces on all ranks whenever they change.
PetscSF ghost_exchange(Mat a, Mat others, PetscInt count, const PetscInt* wanted) {
  constexpr const char* kName = "pdre_ghost_exchange";
  PetscSF exchange = nullptr;
  check(PetscObjectQuery(as_object(others), kName, reinterpret_cast<PetscObject*>(&exchange)));
  if (exchange != nullptr) return exchange;
  PetscLayout layout = nullptr;
  check(MatGetLayouts(a, nullptr, &layout));
  // The layout's own communicator is the caller's, who may have freed it.
  check(PetscSFCreate(PetscObjectComm(as_object(a)), &exchange));
  check(PetscSFSetGraphLayout(exchange, layout, count, nullptr, PETSC_COPY_VALUES, wanted));
  check(PetscObjectCompose(as_object(others), kName, as_object(exchange)));
  check(PetscObjectDereference(as_object(exchange)));
  return exchange;
}

}  // namespace

bool is_scattered(const AijRows& a, int count) {
  constexpr int kSamples = 200, kNear = 8, kCachedRows = 4000;
  if (count < kCachedRows) return false;
  int near = 0, all = 0;
  for (int i = 1; i < count; i += count / kSamples) {
    const PetscInt *before = a.columns + a.starts[i - 1], *row = a.columns + a.starts[i];
    for (const PetscInt* column = row; column < a.columns + a.starts[i + 1]; ++column, ++all) {
      const PetscInt* next = std::lower_bound(before, row, *column - kNear);
      near += next < row && *next <= *column + kNear ? 1 : 0;
    }
  }
  return 4 * near < 3 * all && all > kSamples;
}

bool has_type(Mat a, std::initializer_list<MatType> types) {
  return std::ranges::any_of(types, [a](MatType type) {
    PetscBool match = PETSC_FALSE;
    check(PetscObjectTypeCompare(as_object(a), type, &match));
    return match == PETSC_TRUE;
  });
}

bool for_each_aij_part(Mat a, const Block& x,
                       const std::function<void(const AijRows&, View)>& visit) {
  const bool parallel = has_type(a, {MATMPIAIJ});
  if (!parallel && !has_type(a, {MATSEQAIJ})) return false;
  Mat own = a, others = nullptr;
  const PetscInt* wanted = nullptr;
  if (parallel) check(MatMPIAIJGetSeqAIJ(a, &own, &others, &wanted));
  visit_sequential(own, x.local, visit);
  if (!parallel) return true;

  PetscInt count = 0;
  check(MatGetSize(others, nullptr, &count));
  PetscSF exchange = ghost_exchange(a, others, count, wanted);
  Matrix ghosts(static_cast<int>(count), x.cols());
  for (int j = 0; j < x.cols(); ++j) {
    const double* from = x.local.data() + static_cast<std::size_t>(j) * x.local.rows();
    double* to = ghosts.data() + static_cast<std::size_t>(j) * count;
    check(PetscSFBcastBegin(exchange, MPIU_SCALAR, from, to, MPI_REPLACE));
    check(PetscSFBcastEnd(exchange, MPIU_SCALAR, from, to, MPI_REPLACE));
  }
  visit_sequential(others, ghosts, visit);
  return true;
}

std::optional<Block> aij_product(Mat a, const Block& x, const Layout& rows) {
  Block y(rows, x.cols());
  const auto add = [&](const AijRows& part, View entries) { add_product(y.local, part, entries); };
  return for_each_aij_part(a, x, add) ? std::optional(std::move(y)) : std::nullopt;
}

}  // namespace pdre
