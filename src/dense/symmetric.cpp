#include "dense/symmetric.hpp"

#include <cmath>

#include "dense/lyapunov.hpp"

namespace pdre {

Matrix Symmetric::factor() const {
  if (factored_) return data_;
  SymmetricEigen eigen = symmetric_eigen(data_);
  for (double& value : eigen.values) value = std::sqrt(std::abs(value));
  scale_columns(eigen.vectors, eigen.values);
  return eigen.vectors;
}

Symmetric Symmetric::in_basis(View p) const {
  return {factored_ ? tr(p) * data_ : congruence(p, data_), factored_};
}

Symmetric Symmetric::leading(int count) const {
  return {resized(data_, count, factored_ ? data_.cols() : count), factored_};
}

}  // namespace pdre
