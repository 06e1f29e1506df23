#pragma once

#include "solvers/stepping/newton.hpp"

namespace pdre::stepping {

/// The Rosenbrock method of order 1 or 2 on the full equation: that many Lyapunov equations a step.
Step rosenbrock_stepper(StandardForm& equation, int order, LyapunovSolver solve_lyapunov);

}  // namespace pdre::stepping
