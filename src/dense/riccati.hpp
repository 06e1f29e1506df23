#pragma once

#include "dense/lyapunov.hpp"

namespace pdre {

/// aᵀx + x a − x b bᵀx + w for symmetric x and w.
Matrix riccati_residual(View a, View b, View w, View x);

/// The stabilising solution of aᵀx + x a − x b bᵀx + w = 0: the symmetric x for which a − b bᵀx is
/// stable. w is symmetric and may be indefinite; b may have no columns.
///
/// It comes from the ordered Schur form of the balanced Hamiltonian matrix, refined by Newton's
/// method. Throws Breakdown if there is none.
Matrix solve_riccati(View a, View b, View w);

/// The same solution by Newton's method alone, which from a good guess is several times cheaper.
/// Throws Breakdown if the guess does not stabilise, or the method does not converge.
Matrix refine_riccati(View a, View b, View w, Matrix guess, int least_steps = 0);

/// Replaces a by D⁻¹a D, whose rows and columns are of like size, and gives the diagonal of D.
std::vector<double> balance(Matrix& a);

/// D^power x D^power, for a power of ±1.
Matrix on_both_sides(Matrix x, std::vector<double> d, int power);

}  // namespace pdre
