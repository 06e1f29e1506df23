#include "solvers/stepping/exponentials.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "dense/factor.hpp"
#include "reduced/flow.hpp"

namespace pdre::stepping {
namespace {

// ‖V (a aᵀ − b bᵀ) Vᵀ‖ from the Gram matrix of V. b may be that of a smaller space.
double change(const Matrix& gram, const Matrix& a, const Matrix& b) {
  const Matrix factor = semidefinite_factor(gram, 0);
  return norm(outer(tr(factor) * a) - outer(tr(factor) * resized(b, a.rows(), b.cols())));
}

// A polynomial of a lower degree cannot tell the slow modes from those that vanish within h.
bool resolves_slow_modes(const GroupSpace& space, const Matrix& T, double h) {
  if (space.plan.poles.front() != kInfinity) return space.rounds >= 2;
  return space.rounds >= 2 * std::sqrt(h * norm1(T));
}

// X(h) for X' = 𝒜X + X𝒜ᵀ + start·startᵀ from 0 if `forced`, or else without that term and from it.
Inexact projected_flow(GroupSpace& space, double h, const Block& start, bool forced,
                       double tolerance) {
  const MPI_Comm comm = start.comm();
  const Matrix coordinates = space.arnoldi.basis().coordinates(start);
  Matrix z;
  InnerError error{kInfinity, false};
  while (!error.converged) {
    const Expansion growth = space.grow();
    const int m = space.arnoldi.size();
    if (growth != Expansion::grown && z.rows() == m) {
      if (growth == Expansion::invariant) error = {};
      break;
    }
    const Matrix T = space.projected().h, c = resized(coordinates, m, start.cols());
    const Matrix none(m, 0), gram = space.gram();
    const Matrix next = try_projected(comm, [&] {
      if (T.empty()) return Matrix();
      Flow flow({copy(tr(T)), none, copy(tr(forced ? c : none)), none}, h);
      return flow.advance(forced ? none : c, 1);
    });
    if (next.rows() == 0 && growth != Expansion::grown) {
      throw SolveError("the matrix exponential overflowed within one step. Reduce -dre_dt");
    }
    if (next.rows() == 0) continue;
    const bool compared = z.rows() > 0;
    error.size = from_root(comm, [&] { return change(gram, next, z); });
    z = next;
    const double rounding = 256 * kEpsilon * from_root(comm, [&] { return change(gram, z, {}); });
    error.converged = from_root(comm, [&] {
      return compared && error.size <= std::max(tolerance, rounding) &&
             resolves_slow_modes(space, T, h);
    });
  }
  return {{space.lift(z), identity(z.cols())}, error};
}

Inexact linear_flow(Operator& pair, double h, const Block& start, bool forced, double tolerance,
                    const KrylovPlan& plan) {
  return sum_over_groups(pair, start, tolerance, plan, [&](GroupSpace& space, double share) {
    return projected_flow(space, h, columns(start, space.first, space.count), forced, share);
  });
}

}  // namespace

Inexact exponential_action(Operator& pair, double h, const Block& Z, double tolerance,
                           const KrylovPlan& plan) {
  return linear_flow(pair, h, Z, false, tolerance, plan);
}

Inexact exponential_integral(Operator& pair, double h, const Block& W, double tolerance,
                             const KrylovPlan& plan) {
  return linear_flow(pair, h, W, true, tolerance, plan);
}

}  // namespace pdre::stepping
