#pragma once

#include "dense/algebra.hpp"

namespace pdre {

/// Y' = AᵀY + YA − Y B Bᵀ Y + CᵀC,  Y(0) = Z0 Z0ᵀ,  with the weights inside B and C.
/// B, Cᵀ and Z0 have as many rows as A, and may have no columns.
struct ReducedEquation {
  Matrix A;
  Matrix B;
  Matrix C;
  Matrix Z0;

  int size() const { return A.rows(); }
};

}  // namespace pdre
