#include "dense/factor_update.hpp"

#include <algorithm>

#include "dense/lapack.hpp"

namespace pdre {

void add_outer(Matrix& a, View z) {
  if (z.rows == 0 || z.cols == 0) return;
  cblas_dsyrk(CblasColMajor, CblasLower, z.transposed ? CblasTrans : CblasNoTrans, z.rows, z.cols,
              1, z.data, z.stride, 1, a.data(), a.rows());
  // In strips, so that the strided side stays in the cache.
  constexpr int kStrip = 8;
  for (int first = 0; first < z.rows; first += kStrip) {
    for (int j = first + 1; j < z.rows; ++j) {
      for (int i = first; i < std::min(first + kStrip, j); ++i) a(i, j) = a(j, i);
    }
  }
}

}  // namespace pdre
