#include "solvers/stepping/krylov_groups.hpp"

#include <cmath>

#include "core/mpi.hpp"
#include "core/profile.hpp"
#include "core/text.hpp"
#include "dense/factor.hpp"

namespace pdre::stepping {

Growth GroupSpace::grow() {
  const int before = arnoldi.size();
  while (!fills_the_space() && arnoldi.size() < 1.3 * before) {
    if (arnoldi.size() >= plan.max_columns || (plan.max_it > 0 && rounds >= plan.max_it)) {
      return arnoldi.size() > before ? Growth::grown : Growth::at_limit;
    }
    ++rounds;
    plan.observer.working(text("Krylov space of ", arnoldi.size(), " columns, for the columns ",
                               first + 1, " to ", first + count, " of ", total));
    const int size = arnoldi.size();
    for (const double pole : plan.poles) arnoldi.expand({pole});
    if (arnoldi.size() == size) break;
  }
  return arnoldi.size() > before ? Growth::grown : Growth::invariant;
}

Inexact sum_over_groups(Operator& pair, const Block& start, double tolerance,
                        const KrylovPlan& plan,
                        const std::function<Inexact(GroupSpace&, double)>& solve) {
  constexpr int kGroupWidth = 12;
  LdltSum sum(start.layout);
  InnerError error;
  double dimension = 6 * kGroupWidth;
  for (int first = 0, count = 0; first < start.cols(); first += count) {
    const int left = start.cols() - first;
    const double groups = std::ceil(static_cast<double>(left) / kGroupWidth);
    // Spaces that come near the whole space are cheaper to build only once, if the limit allows.
    const bool at_once = start.layout.size() <= plan.max_columns &&
                         1.5 * dimension * std::cbrt(groups) >= start.layout.size();
    count = at_once ? left : static_cast<int>(std::ceil(left / groups));
    const double share = tolerance * count / start.cols();
    GroupSpace space{Arnoldi(pair, columns(start, first, count)), plan, first, count, start.cols()};
    if (space.arnoldi.size() == 0) continue;
    const Inexact part = solve(space, 0.75 * share);
    sum.add(part.value, 0.125 * share);
    error += part.error;
    dimension = space.arnoldi.size();
  }
  Ldlt value = sum.compressed(0.125 * tolerance);
  return {std::move(value), error += {sum.lost}};
}

Matrix try_projected(MPI_Comm comm, const std::function<Matrix()>& compute) {
  const PhaseTimer timer(Phase::reduced);
  return from_root(comm, [&] {
    Matrix result = unless_it_breaks_down(compute).value_or(Matrix());
    return std::isfinite(norm(result)) ? result : Matrix();
  });
}

}  // namespace pdre::stepping
