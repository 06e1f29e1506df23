#pragma once

#include <functional>
#include <vector>

#include "linalg/ldlt.hpp"

namespace pdre::stepping {

/// The last few values Xᵢ = L cores[i] Lᵀ of a time stepper, newest first, on one orthonormal L.
struct Trajectory {
  Block L;
  std::vector<Matrix> cores;
  std::vector<double> lengths;  ///< Of the steps between them.
  /// A step takes a small change z zᵀ of X to Φz (Φz)ᵀ. It replaces these columns by Φ times them,
  /// roughly and up to an orthogonal factor, or drops them if it cannot.
  Block probe;

  Ldlt newest() const { return {L, cores.front()}; }
};

/// What is left of an inner iteration, as a Frobenius norm in the units of X.
struct InnerError {
  double size = 0;
  bool converged = true;  ///< False if an iteration ran into its limit.

  InnerError& operator+=(const InnerError& other) {
    size += other.size;
    converged = converged && other.converged;
    return *this;
  }
};

/// The result of an inner iteration.
struct Inexact {
  Ldlt value;
  InnerError error;
};

/// Collective. The inner error that a step may have if its result is this X, whose L is
/// orthonormal.
using Allowance = std::function<double(const Ldlt&)>;

/// Collective. Advances a trajectory from `time` by one step of length h.
using Step = std::function<InnerError(Trajectory&, double time, double h, const Allowance&)>;

}  // namespace pdre::stepping
