#pragma once

#include "solvers/stepping/standard_form.hpp"

namespace pdre::stepping {

/// Collective. A core for the orthonormal columns L of a guess at X = L H Lᵀ + γ F(X), from the
/// equation projected on them. `image` is 𝒜L.
///
/// X changes far more within its columns than the columns do, so this usually leaves Newton's
/// method only a few digits to find. The guess's own core is kept if its residual is smaller.
Matrix improved_core(const StandardForm& equation, const Ldlt& guess, const Block& image,
                     const Matrix& H, double gamma);

}  // namespace pdre::stepping
