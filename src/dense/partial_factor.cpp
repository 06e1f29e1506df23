#include "dense/partial_factor.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "dense/lapack.hpp"

namespace pdre {
namespace {

// The leading columns of a factor, from its triangle and what the matrix has beside that.
void divide_below(Matrix& factor, const Matrix& by) {
  const int count = factor.cols(), size = factor.rows();
  cblas_dtrsm(CblasColMajor, CblasRight, CblasLower, CblasTrans, CblasNonUnit, size - count, count,
              1, by.data(), size, factor.data() + count, size);
}

bool by_cholesky(const Matrix& a, int count, PartialFactors& f) {
  f.lower = copy(columns(a, 0, count));
  if (LAPACKE_dpotrf_work(LAPACK_COL_MAJOR, 'L', count, f.lower.data(), a.rows()) != 0)
    return false;
  divide_below(f.lower, f.lower);
  f.schur_complement = f.schur_complement - outer(rows(f.lower, count, f.schur_complement.rows()));
  return true;
}

// The rows are scaled while the pivots are chosen, so that their units do not decide.
bool by_lu(const Matrix& a, int count, PartialFactors& f) {
  const int size = a.rows(), rest = size - count;
  Matrix block = copy(part(a, 0, 0, count, count));
  std::vector<double> largest(count);
  for (int j = 0; j < count; ++j) {
    for (int i = 0; i < count; ++i) largest[i] = std::max(largest[i], std::abs(block(i, j)));
  }
  scale_rows(block, reciprocals(largest));
  std::vector<lapack_int> swaps(count);
  if (LAPACKE_dgetrf_work(LAPACK_COL_MAJOR, count, count, block.data(), count, swaps.data()) != 0)
    return false;
  std::vector<int> order(f.row_position);
  for (int i = 0; i < count; ++i) std::swap(order[i], order[swaps[i] - 1]);

  f.lower = copy(columns(a, 0, count));
  Matrix& upper = f.upper_transposed.emplace(size, count);
  for (int j = 0; j < count; ++j) {
    f.row_position[order[j]] = j;
    for (int i = j; i < count; ++i) f.lower(i, j) = largest[order[i]] * (i == j ? 1 : block(i, j));
    assign(upper, j, j, tr(part(block, j, j, 1, count - j)));
    assign(upper, count, j, tr(part(a, order[j], count, 1, rest)));
  }
  divide_below(f.lower, upper);
  divide_below(upper, f.lower);
  add_product(f.schur_complement, -1, rows(f.lower, count, rest), tr(rows(upper, count, rest)));
  return true;
}

}  // namespace

std::optional<PartialFactors> factor_leading(const Matrix& a, int count, bool symmetric) {
  const int rest = a.rows() - count;
  PartialFactors f{Matrix(a.rows(), 0), std::nullopt, std::vector<int>(a.rows()),
                   copy(part(a, count, count, rest, rest))};
  std::iota(f.row_position.begin(), f.row_position.end(), 0);
  if (count == 0 && !symmetric) f.upper_transposed = f.lower;
  if (count == 0 || (symmetric && by_cholesky(a, count, f)) || by_lu(a, count, f)) return f;
  return std::nullopt;
}

Matrix times_transposed_triangle(Matrix l, const Matrix& r) {
  if (l.empty()) return l;
  cblas_dtrmm(CblasColMajor, CblasRight, CblasLower, CblasTrans, CblasNonUnit, l.rows(), l.cols(),
              1, r.data(), r.rows(), l.data(), l.rows());
  return l;
}

}  // namespace pdre
