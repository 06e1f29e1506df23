#include "dense/partial_factor.hpp"

#include <algorithm>
#include <cmath>

#include "dense/lapack.hpp"

namespace pdre {

bool eliminate_by_cholesky(Matrix& a, int count) {
  const int size = a.rows(), rest = size - count;
  if (count == 0) return true;
  if (LAPACKE_dpotrf_work(LAPACK_COL_MAJOR, 'L', count, a.data(), size) != 0) return false;
  if (rest == 0) return true;
  cblas_dtrsm(CblasColMajor, CblasRight, CblasLower, CblasTrans, CblasNonUnit, rest, count, 1,
              a.data(), size, &a(count, 0), size);
  cblas_dsyrk(CblasColMajor, CblasLower, CblasNoTrans, rest, count, -1, &a(count, 0), size, 1,
              &a(count, count), size);
  return true;
}

bool eliminate_by_lu(Matrix& a, int count, std::span<int> labels) {
  constexpr double kLargestMultiplier = 1e3;
  const int size = a.rows(), rest = size - count;
  if (count == 0) return true;
  std::vector<lapack_int> swaps(count);
  if (LAPACKE_dgetrf_work(LAPACK_COL_MAJOR, count, count, a.data(), size, swaps.data()) != 0)
    return false;
  for (int i = 0; i < count; ++i) {
    if (swaps[i] - 1 == i) continue;
    std::swap(labels[i], labels[swaps[i] - 1]);
    for (int j = count; j < size; ++j) std::swap(a(i, j), a(swaps[i] - 1, j));
  }
  if (rest == 0) return true;
  cblas_dtrsm(CblasColMajor, CblasRight, CblasUpper, CblasNoTrans, CblasNonUnit, rest, count, 1,
              a.data(), size, &a(count, 0), size);
  const auto is_modest = [](double entry) { return std::abs(entry) <= kLargestMultiplier; };
  for (int j = 0; j < count; ++j) {
    if (!std::all_of(&a(count, j), &a(count, j) + rest, is_modest)) return false;
  }
  cblas_dtrsm(CblasColMajor, CblasLeft, CblasLower, CblasNoTrans, CblasUnit, count, rest, 1,
              a.data(), size, &a(0, count), size);
  cblas_dgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, rest, rest, count, -1, &a(count, 0), size,
              &a(0, count), size, 1, &a(count, count), size);
  return true;
}

}  // namespace pdre
