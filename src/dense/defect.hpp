#pragma once

#include <complex>

#include "dense/algebra.hpp"

namespace pdre {

/// What a small operator h on the basis V leaves out of 𝒜. With orthonormal columns U,
///
///     𝒜V − V h = U·rows   for the pole ∞,   and otherwise   (σ − 𝒜) U·rows / distance.
///
/// It has no rows if V is invariant.
struct Defect {
  Matrix rows = {};
  double pole = kInfinity;
  double distance = 1;  ///< From the pole to the nearest eigenvalue, roughly.

  /// The factor by which a mode at z sees more of it than `rows`.
  double weight(std::complex<double> z) const {
    return pole == kInfinity ? 1 : std::abs(z - pole) / distance;
  }
  /// The rate that the rows are relative to. Infinite if that is the fastest.
  double scale() const { return pole == kInfinity ? pole : std::abs(pole) + distance; }
  /// The same with other rows.
  Defect with(Matrix other) const { return {std::move(other), pole, distance}; }
};

}  // namespace pdre
