#pragma once

#include <complex>
#include <vector>

#include "dense/factor.hpp"
#include "dense/time_axis.hpp"

namespace pdre {

/// a = q t qᵀ with q orthogonal and t upper triangular but for 2×2 blocks on its diagonal.
struct Schur {
  Matrix q;
  Matrix t;
  std::vector<std::complex<double>> values;  ///< In the order of t's diagonal.
};

/// Throws Breakdown, like everything here.
Schur real_schur(Matrix a);

/// The Schur form with the eigenvalues of the open left half-plane first.
Schur stable_first_schur(Matrix a);

/// Moves the eigenvalues that grow at least at the rate `bound` to the front, and counts them.
int move_to_front(Schur& schur, double bound, const TimeAxis& axis);

/// The symmetric x with tᵀx + x t + w = 0, for t from a Schur form and a symmetric w.
/// Throws Breakdown if two eigenvalues add up to zero.
Matrix solve_triangular_lyapunov(const Matrix& t, Matrix w);

/// The symmetric x with aᵀx + x a + w = 0, for a given by its Schur form and a symmetric w.
Matrix solve_lyapunov(const Schur& a, View w);
inline Matrix solve_lyapunov(View a, View w) { return solve_lyapunov(real_schur(copy(a)), w); }

/// pᵀ x p for a symmetric x, exactly symmetric.
Matrix congruence(View p, View x);

}  // namespace pdre
