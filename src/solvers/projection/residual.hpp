#pragma once

#include "solvers/projection/subspace.hpp"

namespace pdre {

/// Collective. The 2-norm of the residual of the full equation for X = V y Vᵀ, where `inside` is
/// that of the projected one, or empty for 0. That is Theorem 3 of the paper, carried over to a
/// mass matrix. The projection and the small matrices are rank 0's. kNotMeasured if the space has
/// no defect of low rank.
double residual_norm(const Task& task, const Subspace& space, const Projection& projection,
                     const Matrix& y, const Matrix& inside = {});

}  // namespace pdre
