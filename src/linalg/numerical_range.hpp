#pragma once

// Where the eigenvalues of 𝒜 can lie, by Gershgorin's theorem. docs/method.md has the derivation.

#include <array>

#include "dense/time_axis.hpp"
#include "linalg/block.hpp"

namespace pdre {

/// A polygon around the numerical range of 𝒜 in the inner product. Every z in the range has
/// Re z + kSlopes[j]·|Im z| ≤ support[j]. It is the whole plane unless more is known.
struct NumericalRange {
  static constexpr std::array kSlopes{0.0, 1.0 / 16, 1.0 / 4, 1.0, 4.0};

  std::array<double, kSlopes.size()> support{kInfinity, kInfinity, kInfinity, kInfinity, kInfinity};
  double height = kInfinity;  ///< The largest |Im z|.
  /// The eigenvalues off the real axis also have Re z ≤ −curvature·|z|².
  double curvature = 0;
  /// For a discrete model z stands for the exponent of an eigenvalue.
  TimeAxis axis = {};

  /// The largest Re z at this frequency, and the largest frequency at this Re z.
  double abscissa(double frequency = 0) const;
  double highest_frequency(double real_part) const;
  /// From the point iω to the polygon, or less. Not positive unless that lies to the left.
  double distance(double frequency) const;
};

/// Collective. The range of the AIJ matrix `a` against the one column `mass`, which is positive.
NumericalRange gershgorin_range(Mat a, Mat a_transposed, const Block& mass);

/// The range against a matrix M ≥ `least`·diag(mass), from that against its diagonal.
NumericalRange with_mass_matrix(NumericalRange range, double least);

}  // namespace pdre
