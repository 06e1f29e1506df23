#include "solvers/stepping/predictor.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/profile.hpp"
#include "dense/riccati.hpp"

namespace pdre::stepping {
namespace {

constexpr int kNewtonSteps = 4;

// aᵀx + x a − x b bᵀx + w = 0.
struct SmallRiccati {
  Matrix a, b, w;

  // A good start saves the Schur form of the Hamiltonian matrix.
  Matrix solve(Matrix x) const {
    for (int it = 0; it < kNewtonSteps; ++it) {
      const Schur loop = real_schur(a - b * (tr(b) * x));
      const double abscissa =
          std::ranges::max(loop.values, {}, [](auto z) { return z.real(); }).real();
      if (abscissa >= 0) break;
      const Matrix correction = solve_lyapunov(loop, riccati_residual(a, b, w, x));
      add_scaled(x, 1, correction);
      if (std::pow(norm(correction * b), 2) <= -1e-13 * abscissa * norm(x)) return x;
    }
    return solve_riccati(a, b, w);
  }
};

// Collective. Lᵀx. It leaves in x what is orthogonal to L.
Matrix split_off(const Block& L, Block& x) {
  Matrix inside = agreed(L.comm(), dot(L, x));
  add_product(x.local, -1, L.local, inside);
  return inside;
}

}  // namespace

Matrix improved_core(const StandardForm& equation, const Ldlt& guess, const Block& image,
                     const Matrix& H, double gamma) {
  if (guess.rank() == 0) return {};
  const PhaseTimer timer(Phase::reduced);
  const MPI_Comm comm = equation.comm();
  Block image_outside = image, W_outside = equation.W();
  const Matrix T = split_off(guess.L, image_outside), w = split_off(guess.L, W_outside);
  SmallRiccati projected{copy(tr(T)), dot(guess.L, equation.B()), outer(w) + (1 / gamma) * H};
  add_to_diagonal(projected.a, -1 / (2 * gamma));

  Matrix galerkin = from_root(comm, [&] {
    return unless_it_breaks_down([&] { return projected.solve(guess.D); }).value_or(guess.D);
  });

  const auto residual = [&](const Matrix& D) {
    Block outside = image_outside * D;
    add_product(outside.local, 1, W_outside.local, tr(w));
    const double inside = norm(riccati_residual(projected.a, projected.b, projected.w, D));
    return agreed(comm, std::hypot(inside, std::sqrt(2.0) * norm(outside)));
  };
  const double of_galerkin = residual(galerkin);
  return of_galerkin <= residual(guess.D) ? galerkin : guess.D;
}

}  // namespace pdre::stepping
