#pragma once

#include "dense/algebra.hpp"

namespace pdre {

/// Relative asymmetry or indefiniteness up to this is taken for rounding, and removed.
constexpr double kRoundingDefect = 1e-8;

/// The running cost yᵀQy + 2yᵀNu + uᵀRu with y = Cx + Du, and the same as a sum of squares:
///
///     ‖output_factorᵀ Cx‖² + ‖input_scaling⁻¹ u + couplingᵀ Cx‖².
///
/// The gain is K = input_scaling (input_scalingᵀ BᵀXE + couplingᵀ C).
struct Weights {
  Matrix Q, R, N, D;     ///< In full size, with the defaults filled in.
  Matrix input_scaling;  ///< ℓ×ℓ and upper triangular; its outer product is R⁻¹ if D = 0.
  Matrix output_factor;  ///< s×rank; its outer product is Q if N = D = 0.
  Matrix coupling;       ///< s×ℓ, zero if N = D = 0.

  bool coupled() const { return norm(coupling) > 0; }
};

/// Checks and factors the weights, of which any may be empty. Throws InputError.
Weights make_weights(int outputs, int inputs, const Matrix& Q, const Matrix& R, const Matrix& N,
                     const Matrix& D);

}  // namespace pdre
