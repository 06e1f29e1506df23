#pragma once

#include "solvers/stepping/standard_form.hpp"
#include "solvers/stepping/step.hpp"

namespace pdre::stepping {

/// Collective. Δ with (𝒜 − s)Δ + Δ(𝒜 − s)ᵀ + R = 0 for the operator of the closed loop, within a
/// step h. An infinite error says that 𝒜 − s is not stable.
using LyapunovSolver =
    std::function<Inexact(ClosedLoop&, double s, double h, const Ldlt& R, double tolerance)>;

/// BDF on the full equation, with Newton's method for the algebraic Riccati equation of each step.
/// The step throws SolveError if that has no stabilising solution.
Step bdf_stepper(StandardForm& equation, int order, LyapunovSolver solve_lyapunov);

}  // namespace pdre::stepping
