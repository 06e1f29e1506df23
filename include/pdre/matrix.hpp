#pragma once

#include <cstddef>
#include <initializer_list>
#include <vector>

namespace pdre {

/// A small dense matrix, stored by columns and held whole by a rank.
class Matrix {
 public:
  Matrix() = default;
  /// A matrix of zeros.
  Matrix(int rows, int cols);
  /// Takes over the entries, which are given column by column.
  Matrix(int rows, int cols, std::vector<double> entries);
  /// Row by row: `Matrix{{1, 2}, {3, 4}}`.
  Matrix(std::initializer_list<std::initializer_list<double>> rows);

  int rows() const { return rows_; }
  int cols() const { return cols_; }
  std::size_t size() const { return values_.size(); }
  bool empty() const { return values_.empty(); }
  double* data() { return values_.data(); }
  const double* data() const { return values_.data(); }
  double& operator()(int i, int j) { return values_[offset(i, j)]; }
  double operator()(int i, int j) const { return values_[offset(i, j)]; }

 private:
  std::size_t offset(int i, int j) const { return static_cast<std::size_t>(j) * rows_ + i; }

  int rows_ = 0;
  int cols_ = 0;
  std::vector<double> values_;
};

}  // namespace pdre
