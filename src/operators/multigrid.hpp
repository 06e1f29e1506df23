#pragma once

#include <petscksp.h>

#include <vector>

#include "linalg/block.hpp"
#include "linalg/ghosted_rows.hpp"

namespace pdre {

/// Multigrid for up to four columns at once. They are interleaved into one long vector, so that
/// they share each read of a matrix, each message, and the reductions of one Krylov iteration.
/// Functions are collective.
class Multigrid {
 public:
  /// Calls KSPSolve.
  using Iterate = std::function<void(Vec, Vec)>;

  /// For an AIJ matrix. From then on the KSP serves only for `solve`.
  Multigrid(Mat finest, KSP ksp);

  /// The KSP's relative tolerance holds for the root mean square of the relative residuals of the
  /// columns that go together, so that none is above twice that. No vectors are kept.
  Block solve(const Block& b, const Iterate& iterate) const;

 private:
  struct Level {
    std::vector<double> divisors;  ///< The diagonal, raised where the sweeps would diverge.
    GhostedRows jacobi;            ///< I − divisors⁻¹ · matrix.
    GhostedRows interpolation;     ///< From the next level.
  };
  template <int kWidth>
  class Cycle;

  Handle<KSP> ksp_;
  std::vector<Level> levels_;  ///< The finest first.
  Layout coarsest_;
  /// This rank's rows of the inverse of the last level. No columns if that is only smoothed.
  Matrix inverse_;
};

}  // namespace pdre
