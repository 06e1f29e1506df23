#pragma once

#include <optional>

#include "dense/algebra.hpp"

namespace pdre {

/// A symmetric matrix Y, held whole, as z zᵀ, or as the sum of both.
class Symmetric {
 public:
  Symmetric() = default;
  static Symmetric of_factor(Matrix z) { return {std::nullopt, std::move(z)}; }
  static Symmetric of_matrix(Matrix y) { return {std::move(y), std::nullopt}; }
  static Symmetric of_sum(Matrix y, Matrix z) { return {std::move(y), std::move(z)}; }

  const std::optional<Matrix>& matrix_part() const { return y_; }
  const std::optional<Matrix>& factor_part() const { return z_; }
  int size() const { return y_ ? y_->rows() : z_.value().rows(); }
  bool factored() const { return !y_; }
  Matrix whole() const;
  /// z with z zᵀ = |Y|.
  Matrix factor() const;
  /// Y x.
  Matrix operator*(View x) const;
  /// pᵀY p.
  Symmetric in_basis(View p) const;
  /// The leading rows and columns.
  Symmetric leading(int count) const;

 private:
  Symmetric(std::optional<Matrix> y, std::optional<Matrix> z)
      : y_(std::move(y)), z_(std::move(z)) {}

  std::optional<Matrix> y_, z_ = Matrix();
};

}  // namespace pdre
