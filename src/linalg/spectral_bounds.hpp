#pragma once

// Where the eigenvalues of 𝒜 can lie, by Gershgorin's theorem. docs/method.md has the derivation.

#include <array>
#include <vector>

#include "dense/time_axis.hpp"
#include "linalg/block.hpp"

namespace pdre {

/// A polygon around the numerical range of 𝒜 in the inner product. Every z in the range has
/// Re z + kSlopes[j]·|Im z| ≤ support[j]. It is the whole plane unless more is known.
struct NumericalRange {
  static constexpr std::array kSlopes{0.0, 1.0 / 16, 1.0 / 4, 1.0, 4.0};

  std::array<double, kSlopes.size()> support{kInfinity, kInfinity, kInfinity, kInfinity, kInfinity};
  double height = kInfinity;  ///< The largest |Im z|.
  /// For a discrete model z stands for the exponent of an eigenvalue.
  TimeAxis axis = {};

  /// The largest Re z at this frequency, and the largest frequency at this Re z.
  double abscissa(double frequency = 0) const;
  double highest_frequency(double real_part) const;
};

/// Rows whose diagonal damps them far faster than anything else moves, as a penalty does.
struct PenalisedRows {
  Block mask;              ///< 1 in those rows and 0 in the others.
  double rate = 0;         ///< They decay at least this fast,
  double other_rates = 0;  ///< and all other modes are slower than this.
};

struct SpectralBounds {
  NumericalRange range;
  /// One entry for each gap in the spectrum, from the lowest up.
  std::vector<PenalisedRows> penalised = {};
};

/// Collective. The bounds for the AIJ matrix `a` against the one column `mass`, whose entries are
/// positive unless only the penalised rows matter.
SpectralBounds gershgorin_bounds(Mat a, Mat a_transposed, const Block& mass);

/// The bounds against a matrix M ≥ `least`·diag(mass), from those against its diagonal.
SpectralBounds with_mass_matrix(SpectralBounds bounds, double least);

}  // namespace pdre
