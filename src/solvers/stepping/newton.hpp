#pragma once

#include "solvers/stepping/standard_form.hpp"
#include "solvers/stepping/step.hpp"

namespace pdre::stepping {

/// Collective. Δ with (𝒜 − s)Δ + Δ(𝒜 − s)ᵀ + R = 0 for the operator of the closed loop, within a
/// step h. An infinite error says that 𝒜 − s is not stable.
using LyapunovSolver =
    std::function<Inexact(ClosedLoop&, double s, double h, const Ldlt& R, double tolerance)>;

/// X = L H Lᵀ + γ F(X), the equation of a BDF step of length h, where X' = F(X). The orthonormal
/// columns of every guess and solution begin with this L.
struct ImplicitEquation {
  StandardForm& equation;
  const LyapunovSolver& solve_lyapunov;
  const Allowance& allowance;
  Matrix H;
  double gamma = 0;
  double h = 0;
  double time = 0;  ///< Where the step ends.
};

/// Collective. The stabilising solution by Newton–Kleinman from `guess`, or failing that by
/// continuation from the `last` value. Throws SolveError if neither finds it.
Inexact solve_implicit(const ImplicitEquation& implicit, Ldlt guess, Ldlt last);

}  // namespace pdre::stepping
