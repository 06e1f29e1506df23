#include "solvers/stepping/krylov_groups.hpp"

#include <cmath>

#include "core/mpi.hpp"
#include "core/profile.hpp"
#include "core/text.hpp"
#include "dense/factor.hpp"

namespace pdre::stepping {

Expansion GroupSpace::grow() {
  // The errors of the solves stay in the solution, and add up over the time steps.
  constexpr double kSolveRtol = 1e-12;
  const int before = arnoldi.size();
  const double wanted = 1.3 * arnoldi.basis().size();
  while (arnoldi.width() > 0 && arnoldi.size() < wanted) {
    if (arnoldi.size() >= plan.max_columns || (plan.max_it > 0 && rounds >= plan.max_it)) {
      return arnoldi.size() > before ? Expansion::grown : Expansion::at_limit;
    }
    ++rounds;
    plan.observer.working(text("Krylov space of ", arnoldi.size(), " columns, for the columns ",
                               first + 1, " to ", first + count, " of ", total));
    for (const double pole : plan.poles) arnoldi.expand({pole}, kSolveRtol);
  }
  return arnoldi.size() > before ? Expansion::grown : Expansion::invariant;
}

SmallOperator GroupSpace::projected() const {
  const MPI_Comm comm = arnoldi.pencil().layout().comm();
  SmallOperator small;
  on_root(comm, [&] {
    const PhaseTimer timer(Phase::reduced);
    unless_it_breaks_down([&] { return small = arnoldi.projected(arnoldi.size(), {kInfinity}); });
    if (!small.frame.empty()) small = {};
  });
  for (Matrix* part : {&small.h, &small.defect.rows}) broadcast(comm, *part);
  for (double* part : {&small.defect.pole, &small.defect.distance}) broadcast(comm, *part);
  return small;
}

const Matrix& GroupSpace::gram() {
  const int known = known_gram.rows(), size = arnoldi.size();
  if (arnoldi.basis().euclidean()) return known_gram = identity(size);
  const Panels& v = arnoldi.basis().columns();
  const Matrix fresh = resized(v.dot(v.block(known, size - known)), size, size - known);
  known_gram = resized(known_gram, size, size);
  assign(known_gram, known, 0, tr(fresh));
  assign(known_gram, 0, known, fresh);
  return known_gram;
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
    if (space.arnoldi.width() == 0) continue;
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
