#pragma once

#include "krylov/arnoldi.hpp"
#include "solvers/solver.hpp"

namespace pdre {

/// What a residual has beyond that of a solution of the projected equation.
struct ResidualTerms {
  Matrix inside = {};     ///< The residual of the projected equation.
  Block outputs = {};     ///< The part of the weighted Cᵀ that EᵀV does not hold,
  Matrix projected = {};  ///< and the coordinates of the rest.
};

/// Collective. The 2-norm of the residual of the full equation for X = V y Vᵀ. Without `terms` that
/// is Theorem 3 of the paper, carried over to a mass matrix. Small matrices are rank 0's.
double residual_norm(const Task& task, const Arnoldi& arnoldi, Matrix y, ResidualTerms terms = {});

}  // namespace pdre
