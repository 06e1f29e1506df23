#pragma once

// The small equation with a `disturbance`, whose solution may escape to infinity. All functions
// throw Breakdown if it does. docs/design.md has the method.

#include "reduced/dynamics.hpp"

namespace pdre {

void require_no_escape(const ReducedEquation& equation, double horizon);

/// A factor of the limit of Y from Y(0) = 0, which must stabilise.
Matrix limit_from_zero(ReducedEquation equation);

/// The stabilising semidefinite solution of the algebraic equation, from the stabilising one
/// without the disturbance.
Matrix game_limit(const ReducedEquation& equation, const Matrix& undisturbed);

/// The least γ for which the equation has a solution with the disturbance bw/γ. It is rounded up by
/// at most `rtol`, and found sooner from a positive guess. Only an equation that has no solution
/// for any γ throws.
double least_gamma(ReducedEquation equation, const Matrix& bw, double horizon, double rtol,
                   double guess = 0);

/// The game over this horizon, which may be infinite. Every basis without a solution shows an
/// obstacle, so that a solve gives up soon: whether γ is too small is for its caller to find out.
std::unique_ptr<Dynamics> game_dynamics(double horizon);

}  // namespace pdre
