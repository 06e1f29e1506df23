#include "dense/single_precision.hpp"

#include <cblas.h>

#include <algorithm>
#include <cmath>

namespace pdre {

// Products of smaller entries would be subnormal, which is slow.
SinglePrecision::SinglePrecision(View a)
    : rows_(a.rows),
      cols_(a.cols),
      norm_(norm(a)),
      entries_(static_cast<std::size_t>(rows_) * cols_) {
  const double factor = std::isnormal(norm_) ? 1 / norm_ : 0;
  for (int j = 0; j < cols_; ++j) {
    const double* column = a.data + a.offset(0, j);
    std::transform(column, column + rows_,
                   entries_.begin() + static_cast<std::ptrdiff_t>(j) * rows_, [factor](double x) {
                     return std::abs(factor * x) < kEpsilon ? 0 : static_cast<float>(factor * x);
                   });
  }
}

Matrix SinglePrecision::operator*(const SinglePrecision& b) const {
  std::vector<float> product(static_cast<std::size_t>(rows_) * b.cols_);
  cblas_sgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, rows_, b.cols_, cols_, 1, entries_.data(),
              rows_, b.entries_.data(), b.rows_, 0, product.data(), rows_);
  Matrix result(rows_, b.cols_);
  std::ranges::transform(product, result.data(),
                         [factor = norm_ * b.norm_](float x) { return factor * x; });
  return result;
}

}  // namespace pdre
