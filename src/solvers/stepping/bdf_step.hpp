#pragma once

#include "solvers/stepping/newton.hpp"

namespace pdre::stepping {

/// BDF on the full equation, with Newton's method for the algebraic Riccati equation of each step.
Step bdf_stepper(StandardForm& equation, int order, LyapunovSolver solve_lyapunov);

}  // namespace pdre::stepping
