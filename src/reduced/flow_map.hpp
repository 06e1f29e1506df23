#pragma once

#include "reduced/equation.hpp"

namespace pdre {

/// How a factor is kept narrow.
enum class Truncation {
  /// Through Z Zᵀ, which loses what is below the rounding level of that product.
  fast,
  /// Through Z itself, which keeps twice as many digits of the small eigenvalues.
  careful
};

/// The solution operator of a ReducedEquation over one interval,
///
///     Y ↦ Q + Fᵀ Y (I + G Y)⁻¹ F,    with G = L Lᵀ and Q = Z Zᵀ.
///
/// G and Q have low rank, so all the work but one product is done on their factors.
struct FlowMap {
  Matrix F;
  Matrix L;
  Matrix Z;
};

/// The longest interval that `short_flow` takes.
double longest_short_interval(const ReducedEquation& equation);
FlowMap short_flow(const ReducedEquation& equation, double interval, Truncation truncation);

/// The map over twice the interval.
FlowMap doubled(const FlowMap& map, Truncation truncation);

/// The factor of the image of z zᵀ.
Matrix image_of(const FlowMap& map, const Matrix& z, Truncation truncation);

}  // namespace pdre
