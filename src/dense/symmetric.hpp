#pragma once

#include "dense/algebra.hpp"

namespace pdre {

/// A symmetric matrix Y, held whole or as z zᵀ.
class Symmetric {
 public:
  Symmetric() = default;
  static Symmetric of_factor(Matrix z) { return {std::move(z), true}; }
  static Symmetric of_matrix(Matrix y) { return {std::move(y), false}; }

  int size() const { return data_.rows(); }
  bool factored() const { return factored_; }
  Matrix whole() const { return factored_ ? outer(data_) : data_; }
  /// z with z zᵀ = |Y|.
  Matrix factor() const;
  /// Y x.
  Matrix operator*(View x) const { return factored_ ? data_ * (tr(data_) * x) : data_ * x; }
  /// pᵀY p.
  Symmetric in_basis(View p) const;
  /// The leading rows and columns.
  Symmetric leading(int count) const;

 private:
  Symmetric(Matrix data, bool factored) : data_(std::move(data)), factored_(factored) {}

  Matrix data_;
  bool factored_ = true;
};

}  // namespace pdre
