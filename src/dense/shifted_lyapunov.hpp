#pragma once

#include <complex>

#include "dense/algebra.hpp"

namespace pdre {

/// Replaces the symmetric r by the x with s x − tᵀx − x t = r, for the t of a real Schur form. r is
/// an array of t's size. With a complex s, its imaginary part follows it in memory.
///
/// LAPACK has no complex shift for a real t, and does not use the symmetry. A singular equation
/// gives numbers that are not finite.
void solve_shifted_lyapunov(const Matrix& t, double s, double* r);
void solve_shifted_lyapunov(const Matrix& t, std::complex<double> s, double* r);

}  // namespace pdre
