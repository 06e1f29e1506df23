#pragma once

#include <optional>
#include <vector>

#include "dense/algebra.hpp"

namespace pdre {

/// A square matrix whose leading unknowns are eliminated: P a = L U + diag(0, S). What the factors
/// hold above their diagonals means nothing.
struct PartialFactors {
  Matrix lower;
  std::optional<Matrix> upper_transposed;  ///< Nothing if U = Lᵀ.
  std::vector<int> row_position;           ///< P moves only the leading rows.
  Matrix schur_complement;
};

/// Eliminates `count` unknowns: by Cholesky if a is `symmetric` and their block definite, else by
/// LU with pivots from that block. Nothing if it is singular.
std::optional<PartialFactors> factor_leading(const Matrix& a, int count, bool symmetric);

/// l rᵀ for two lower triangular matrices.
Matrix times_transposed_triangle(Matrix l, const Matrix& r);

}  // namespace pdre
