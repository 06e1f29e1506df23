#pragma once

#include "dense/modes.hpp"
#include "solvers/projection/sketch.hpp"
#include "solvers/projection/subspace.hpp"

namespace pdre {

/// 𝒜 on the Krylov space of a plant's outputs, or its transpose on that of the inputs. The modes
/// that are not stable come first in its Schur form. Nothing here communicates, and all throws
/// Breakdown.
struct PortModel {
  using Points = std::vector<Modes::Complex>;

  /// `slow_rate` is that of the lowest pole.
  PortModel(const Projection& projection, const Spectrum& spectrum, double slow_rate);

  int size() const { return schur.t.rows(); }
  /// The least rate at which a stable mode decays. Infinite if there is none.
  double slowest_decay() const;
  /// Where a mode on the boundary of stability makes the response unbounded.
  bool is_near_marginal_mode(Modes::Complex point) const;

  TimeAxis axis;
  Matrix frame;  ///< The columns of the basis that the states stand for.
  Schur schur;   ///< Without a rotation, which is in the frame.
  Matrix start;  ///< The ports from which the space has grown,
  Matrix seen;   ///< and the other ports.
  Defect defect;
  /// So many leading modes are not stable, and so many of those are modes of the plant too.
  int unstable = 0, kept = 0;
  /// The relative residual of the kept ones.
  double kept_residual = 0;
  /// Those that rounding could move across the boundary of stability.
  Points marginal;
  double slow_rate;
};

}  // namespace pdre
