#include "solvers/stepping/krylov_solves.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/profile.hpp"
#include "dense/lyapunov.hpp"
#include "krylov/arnoldi.hpp"
#include "reduced/flow.hpp"

namespace pdre::stepping {
namespace {

constexpr int kGroupWidth = 12;

enum class Growth { grown, invariant, at_limit };

// A Krylov space that grows by enough at a time to pay for another projected solve.
class Space {
 public:
  Space(Operator& pair, const Block& start, const KrylovPlan& plan)
      : arnoldi(pair, start), plan_(plan) {}

  Growth grow() {
    const int before = arnoldi.size();
    do {
      if (arnoldi.size() == arnoldi.basis().columns().layout().size()) break;
      if (arnoldi.size() >= plan_.max_columns || (plan_.max_it > 0 && rounds >= plan_.max_it)) {
        return arnoldi.size() > before ? Growth::grown : Growth::at_limit;
      }
      int added = 0;
      for (const double pole : plan_.poles) added += arnoldi.expand(pole);
      ++rounds;
      if (added == 0) break;
    } while (arnoldi.size() < 1.3 * before);
    return arnoldi.size() > before ? Growth::grown : Growth::invariant;
  }

  Block lift(View c) const { return arnoldi.basis().columns() * c; }

  Arnoldi arnoldi;
  int rounds = 0;

 private:
  const KrylovPlan& plan_;
};

// Rank 0's solution of a projected equation. A poor space can make that singular or overflow,
// which is no reason to give up: the result is then empty.
template <class Compute>
Matrix try_projected(MPI_Comm comm, const Compute& compute) {
  const PhaseTimer timer(Phase::reduced);
  return from_root(comm, [&] {
    try {
      Matrix result = compute();
      return std::isfinite(norm(result)) ? result : Matrix();
    } catch (const Breakdown&) {
      return Matrix();
    }
  });
}

// Adds up solve(space, first, count, tolerance) over groups of the columns of `start`.
template <class Solve>
Inexact sum_over_groups(Operator& pair, const Block& start, double tolerance,
                        const KrylovPlan& plan, const Solve& solve) {
  LdltSum sum(start.layout);
  InnerError error;
  double dimension = 6 * kGroupWidth;
  for (int first = 0, count = 0; first < start.cols(); first += count) {
    const int left = start.cols() - first;
    const double groups = std::ceil(static_cast<double>(left) / kGroupWidth);
    // Spaces that come near the whole space are cheaper to build only once.
    const bool at_once = 1.5 * dimension * std::cbrt(groups) >= start.layout.size();
    count = at_once ? left : static_cast<int>(std::ceil(left / groups));
    const double share = tolerance * count / start.cols();
    Space space(pair, columns(start, first, count), plan);
    if (space.arnoldi.size() == 0) continue;
    const Inexact part = solve(space, first, count, 0.75 * share);
    sum.add(part.value, 0.125 * share);
    error += part.error;
    dimension = space.arnoldi.size();
  }
  Ldlt value = sum.compressed(0.125 * tolerance);
  return {std::move(value), error += {sum.lost}};
}

// The residual is U F Y Vᵀ and its transpose, where 𝒜V − VT = U F.
double galerkin_residual(const Arnoldi& arnoldi, const Matrix& Y) {
  if (arnoldi.size() == arnoldi.basis().columns().layout().size()) return 0;
  const auto [U, F] = arnoldi.relation(arnoldi.generic_probes(arnoldi.size()));
  if (U.cols() == 0) return 0;
  const Matrix coefficients = F * Y;
  return 1.5 * norm(U * from_root(U.comm(), [&] {
                      return coefficients * semidefinite_factor(arnoldi.gram(), 0);
                    }));
}

// V Y Vᵀ without the eigenvalues of Y that rounding has made.
Ldlt lifted(const Space& space, MPI_Comm comm, const Matrix& Y, double tolerance) {
  const Matrix gram = space.arnoldi.gram();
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

Inexact projected_lyapunov(Space& space, double s, const Ldlt& R, double tolerance) {
  Matrix best;
  InnerError error{agreed(R.comm(), norm(R.D) / (2 * s))};
  for (Growth growth = Growth::grown; error.size > tolerance && growth == Growth::grown;) {
    growth = space.grow();
    Matrix T = space.arnoldi.projected();
    add_to_diagonal(T, -s);
    const Matrix constant = congruence(tr(space.arnoldi.coordinates(R.L)), R.D);
    const Matrix Y = try_projected(R.comm(), [&] { return solve_lyapunov(tr(T), constant); });
    if (Y.empty()) continue;
    double residual = galerkin_residual(space.arnoldi, Y) / (2 * s);
    // At the level of rounding the residual cannot fall, and it overstates the error as much as R
    // overstates the solution.
    const double rounding = 64 * kEpsilon * norm1(T) * norm(Y) / norm(constant) * norm(R.D);
    if (residual <= agreed(R.comm(), rounding / (2 * s))) {
      residual *= agreed(R.comm(), std::min(1.0, 2 * s * norm(Y) / norm(constant)));
      growth = Growth::invariant;
    }
    if (residual < error.size) {
      best = Y;
      error.size = residual;
    }
    error.converged = error.size <= tolerance || growth == Growth::invariant;
  }
  const int size = space.arnoldi.size();
  if (best.empty()) return {{Block(R.L.layout, 0), {}}, {error.size, error.size <= tolerance}};
  return {lifted(space, R.comm(), resized(best, size, size), tolerance / 16), error};
}

// ‖V (a aᵀ − b bᵀ) Vᵀ‖ from the Gram matrix of V. b may be that of a smaller space.
double change(const Matrix& gram, const Matrix& a, const Matrix& b) {
  const Matrix factor = semidefinite_factor(gram, 0);
  return norm(outer(tr(factor) * a) - outer(tr(factor) * resized(b, a.rows(), b.cols())));
}

// A polynomial of a lower degree cannot tell the slow modes from those that vanish within h.
bool resolves_slow_modes(const Space& space, const KrylovPlan& plan, double h) {
  if (plan.poles.front() != kInfinity) return space.rounds >= 2;
  return space.rounds >= 2 * std::sqrt(h * norm1(space.arnoldi.projected()));
}

// X(h) for X' = 𝒜X + X𝒜ᵀ + start·startᵀ from 0 if `forced`, or else without that term and from it.
Inexact projected_flow(Space& space, const KrylovPlan& plan, double h, const Block& start,
                       bool forced, double tolerance) {
  const MPI_Comm comm = start.comm();
  const Matrix coordinates = space.arnoldi.coordinates(start);
  Matrix z;
  InnerError error{kInfinity, false};
  while (!error.converged) {
    const Growth growth = space.grow();
    const int m = space.arnoldi.size();
    if (growth != Growth::grown && z.rows() == m) {
      if (growth == Growth::invariant) error = {};
      break;
    }
    const Matrix T = space.arnoldi.projected(), c = resized(coordinates, m, start.cols());
    const Matrix none(m, 0), gram = space.arnoldi.gram();
    const Matrix next = try_projected(comm, [&] {
      Flow flow({copy(tr(T)), none, copy(tr(forced ? c : none)), none}, h);
      return flow.advance(forced ? none : c);
    });
    if (next.rows() == 0 && growth != Growth::grown) {
      throw SolveError("the matrix exponential overflowed within one step. Reduce -dre_dt");
    }
    if (next.rows() == 0) continue;
    const bool compared = z.rows() > 0;
    error.size = from_root(comm, [&] { return change(gram, next, z); });
    z = next;
    const double rounding = 256 * kEpsilon * from_root(comm, [&] { return change(gram, z, {}); });
    error.converged = from_root(comm, [&] {
      return compared && error.size <= std::max(tolerance, rounding) &&
             resolves_slow_modes(space, plan, h);
    });
  }
  return {{space.lift(z), identity(z.cols())}, error};
}

Inexact linear_flow(Operator& pair, double h, const Block& start, bool forced, double tolerance,
                    const KrylovPlan& plan) {
  return sum_over_groups(
      pair, start, tolerance, plan, [&](Space& space, int first, int count, double share) {
        return projected_flow(space, plan, h, columns(start, first, count), forced, share);
      });
}

}  // namespace

Inexact solve_lyapunov_by_arnoldi(Operator& pair, double s, const Ldlt& R, double tolerance,
                                  const KrylovPlan& plan) {
  return sum_over_groups(
      pair, R.L, tolerance, plan, [&](Space& space, int first, int count, double share) {
        const Ldlt group{columns(R.L, first, count), copy(part(R.D, first, first, count, count))};
        return projected_lyapunov(space, s, group, share);
      });
}

Inexact exponential_action(Operator& pair, double h, const Block& Z, double tolerance,
                           const KrylovPlan& plan) {
  return linear_flow(pair, h, Z, false, tolerance, plan);
}

Inexact exponential_integral(Operator& pair, double h, const Block& W, double tolerance,
                             const KrylovPlan& plan) {
  return linear_flow(pair, h, W, true, tolerance, plan);
}

}  // namespace pdre::stepping
