#pragma once

#include <memory>

#include "reduced/equation.hpp"

namespace pdre {

/// A transition matrix F as `unit` + `offset`, where `unit` is diagonal with ones for the states
/// that have hardly moved. A rate far below 1/‖A‖ would vanish in F itself, and a decayed state in
/// F − I.
struct Transition {
  Matrix offset;
  std::vector<double> unit;

  Matrix whole() const;
  /// F x and Fᵀx.
  Matrix times(View x) const;
  Matrix transposed_times(View x) const;
};

/// The solution operator of a ReducedEquation over one interval,
///
///     Y ↦ Q + Fᵀ Y (I + G Y)⁻¹ F,    with G = L Lᵀ − Lw Lwᵀ and Q = Z Zᵀ.
///
/// G and Q have low rank, so all the work but one product is done on their factors.
struct FlowMap {
  Transition F;
  Matrix L;
  Matrix Z;
  /// As in ReducedEquation. Q and the images then have no more rank than it has columns.
  std::shared_ptr<const Matrix> needed_on = nullptr;
  Matrix Lw = {};  ///< Only a game has it.
};

/// What a FlowMap of this equation has for `needed_on`.
std::shared_ptr<const Matrix> needed_states(const ReducedEquation& equation);

/// A factor of the part of z zᵀ that acts on these states, if there are any.
Matrix thinned(const Matrix& z, const std::shared_ptr<const Matrix>& states);

/// Fewer columns for a thin z zᵀ. What is below its rounding, or that of the number `beside`, goes.
Matrix truncated(Matrix z, double beside);

/// The upper triangular R with RᵀR = I + KᵀK.
Matrix root_of_identity_plus(View k);

/// The same for I + zᵀG z. Throws Breakdown unless that is definite: Y then escapes to infinity.
Matrix root_of_loop(const FlowMap& map, const Matrix& z);

double spectral_radius(const Matrix& f);
/// Whether a map with this F may be used.
bool grows_little(const Matrix& f);

/// The longest interval that `short_flow` takes.
double longest_short_interval(const ReducedEquation& equation);
FlowMap short_flow(const ReducedEquation& equation, double interval, Truncation truncation);

/// The map over twice the interval.
FlowMap doubled(const FlowMap& map, Truncation truncation);

/// The factor of the image of z zᵀ.
Matrix image_of(const FlowMap& map, const Matrix& z, Truncation truncation);

}  // namespace pdre
