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

/// How a factor of Y is kept narrow.
enum class Truncation {
  /// Through Z Zᵀ, which loses what is below the rounding level of that product.
  fast,
  /// Through Z itself, with each state judged on its own scale.
  careful
};

/// What the rounding error of an entry is relative to.
enum class Rounding {
  normwise,  ///< Its row and column, as after a projection.
  entrywise  ///< Itself, as in the model's own coordinates.
};

/// The equation with its entries changed at random by `size` times their rounding errors.
ReducedEquation with_rounding_errors(ReducedEquation equation, Rounding rounding, int seed,
                                     double size = 1);

}  // namespace pdre
