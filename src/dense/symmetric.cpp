#include "dense/symmetric.hpp"

#include <cmath>

#include "dense/lyapunov.hpp"

namespace pdre {

Matrix Symmetric::whole() const {
  if (!z_) return y_.value();
  Matrix sum = y_ ? *y_ : Matrix(size(), size());
  add_outer(sum, *z_);
  return sum;
}

Matrix Symmetric::factor() const {
  if (!y_) return z_.value();
  SymmetricEigen eigen = symmetric_eigen(whole());
  for (double& value : eigen.values) value = std::sqrt(std::abs(value));
  scale_columns(eigen.vectors, eigen.values);
  return eigen.vectors;
}

Matrix Symmetric::operator*(View x) const {
  Matrix product(size(), x.cols);
  if (y_) add_product(product, 1, *y_, x);
  if (z_) add_product(product, 1, *z_, tr(*z_) * x);
  return product;
}

Symmetric Symmetric::in_basis(View p) const {
  return {y_ ? std::optional(congruence(p, *y_)) : std::nullopt,
          z_ ? std::optional(tr(p) * *z_) : std::nullopt};
}

Symmetric Symmetric::leading(int count) const {
  return {y_ ? std::optional(resized(*y_, count, count)) : std::nullopt,
          z_ ? std::optional(resized(*z_, count, z_->cols())) : std::nullopt};
}

}  // namespace pdre
