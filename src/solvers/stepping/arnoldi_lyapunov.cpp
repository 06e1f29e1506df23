#include "solvers/stepping/arnoldi_lyapunov.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "dense/lyapunov.hpp"
#include "solvers/stepping/standard_form.hpp"

namespace pdre::stepping {
namespace {

// The largest |μ|/|Re μ|, which is infinite unless all are stable.
double sector_width(const std::vector<std::complex<double>>& values) {
  double widest = 1;
  for (const auto mu : values) {
    widest = mu.real() < 0 ? std::max(widest, std::abs(mu) / -mu.real()) : kInfinity;
  }
  return widest;
}

struct GalerkinError {
  double residual = 0;
  double error = 0;
};

// The residual is G Vᵀ and its transpose, with G = U F Y from 𝒜V − VT = U F. In the eigenvectors of
// 𝒜 − s an entry of the error is that of the residual divided by μᵢ + μⱼ. That is at least 2s in
// size, and for a stiff mode in a narrow sector far more, which one solve takes into account.
GalerkinError galerkin_error(GroupSpace& space, const Defect& defect, const Matrix& Y, double s,
                             double sector) {
  const Arnoldi& arnoldi = space.arnoldi;
  const Block forces = arnoldi.defect_forces(arnoldi.size(), defect);
  if (forces.cols() == 0) return {};
  const Block U = arnoldi.pencil().solve_et(forces);
  const Matrix& gram = space.gram();
  const Matrix weights = from_root(U.comm(), [&] {
    const Matrix euclidean = defect.rows * Y * semidefinite_factor(gram, 0);
    return 1.5 * tr(triangular_factor(copy(tr(euclidean))));
  });
  const double residual = norm(U * weights), pole = space.plan.poles.front();
  if (pole == kInfinity || sector == kInfinity) return {residual, residual / (2 * s)};
  const double damped = norm(arnoldi.pencil().resolvent(pole, U) * weights);
  return {residual, std::min(residual / (2 * s), sector * std::max(1.0, pole / (2 * s)) * damped)};
}

// V Y Vᵀ without the eigenvalues of Y that add up to less than the tolerance.
Ldlt lifted(GroupSpace& space, MPI_Comm comm, const Matrix& Y, double tolerance) {
  const Matrix& gram = space.gram();
  const Matrix range = from_root(comm, [&] {
    const SymmetricEigen eigen = symmetric_eigen(Y);
    const double negligible = tolerance / (norm1(gram) * std::sqrt(Y.rows()));
    Matrix kept(Y.rows(), 0);
    for (int j = 0; j < Y.rows(); ++j) {
      if (std::abs(eigen.values[j]) > negligible) kept = beside(kept, columns(eigen.vectors, j, 1));
    }
    return kept;
  });
  return {space.lift(range), agreed(comm, congruence(range, Y))};
}

Inexact projected_lyapunov(GroupSpace& space, double s, const Ldlt& R, double tolerance) {
  const MPI_Comm comm = R.comm();
  const Matrix start = congruence(tr(space.arnoldi.basis().coordinates(R.L)), R.D);
  const double initial = agreed(comm, norm(R.D) / (2 * s));
  Matrix best;
  InnerError error{initial};
  for (Expansion growth = Expansion::grown; error.size > tolerance && growth == Expansion::grown;) {
    growth = space.grow();
    const SmallOperator small = space.projected();
    Matrix T = small.h;
    if (T.empty()) continue;
    add_to_diagonal(T, -s);
    double sector = kInfinity;
    const Matrix Y = try_projected(comm, [&] {
      const Schur schur = real_schur(copy(tr(T)));
      sector = sector_width(schur.values);
      return solve_lyapunov(schur, resized(start, T.rows(), T.cols()));
    });
    if (Y.empty()) continue;
    auto [residual, left] = galerkin_error(space, small.defect, Y, s, agreed(comm, sector));
    // At the level of rounding the residual cannot fall. The error then stands to it as the
    // solution does to R.
    const double gain = agreed(comm, norm(Y) / norm(start));
    if (residual <= agreed(comm, 64 * kEpsilon * norm1(T) * gain * norm(R.D))) {
      left = std::min(left, gain * residual);
      growth = Expansion::invariant;
    }
    if (left < error.size) {
      best = Y;
      error.size = left;
    }
    error.converged = error.size <= tolerance || growth == Expansion::invariant;
  }
  if (best.empty()) return {{Block(R.L.layout, 0), {}}, {error.size, error.size <= tolerance}};
  const int size = space.arnoldi.size();
  return {lifted(space, comm, resized(best, size, size), tolerance / 16), error};
}

}  // namespace

Inexact solve_lyapunov_by_arnoldi(Operator& pair, double s, const Ldlt& R, double tolerance,
                                  const KrylovPlan& plan) {
  return sum_over_groups(pair, R.L, tolerance, plan, [&](GroupSpace& space, double share) {
    const int first = space.first, count = space.count;
    const Ldlt group{columns(R.L, first, count), copy(part(R.D, first, first, count, count))};
    return projected_lyapunov(space, s, group, share);
  });
}

}  // namespace pdre::stepping
