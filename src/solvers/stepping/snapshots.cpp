#include "solvers/stepping/snapshots.hpp"

#include <algorithm>
#include <numbers>

#include "core/mpi.hpp"
#include "core/profile.hpp"
#include "dense/lyapunov.hpp"

namespace pdre::stepping {
namespace {

// The range of all the cores side by side, through the triangular factor of their stack.
DominantRange common_range(const Snapshots& snapshots, double rtol) {
  const int size = snapshots.basis.size();
  Matrix stack(0, size);
  for (int i = 0; i < snapshots.cores.size(); ++i) {
    if (snapshots.units[i] == 0) continue;
    const Matrix core = snapshots.cores[i];
    stack = above(stack, (1 / snapshots.units[i]) * resized(core, core.rows(), size));
    if (stack.rows() > 4 * size) stack = triangular_factor(std::move(stack));
  }
  return dominant_range(tr(stack), rtol);
}

}  // namespace

void Snapshots::add(double time, const Ldlt& X, double unit, double error, double rtol) {
  // Near underflow the relative error has no meaning any more.
  if (unit < std::numeric_limits<double>::min() / kEpsilon) unit = 0;
  Matrix core = basis.cover(X, rtol * unit, error);
  on_root(basis.comm(), [&] { cores.push_back(std::move(core)); });
  times.push_back(time);
  units.push_back(unit);
  errors.push_back(unit == 0 ? 0 : error / unit);
}

double Snapshots::largest_error() const { return std::ranges::max(errors); }

void Snapshots::write_to(SolutionData& solution, double rtol) const {
  const PhaseTimer timer(Phase::reduced);
  DominantRange range;
  on_root(basis.comm(), [&] {
    range = common_range(*this, rtol / std::numbers::sqrt2);
    for (int i = 0; i < cores.size(); ++i) {
      const Matrix core = cores[i];
      solution.Y.push_back(congruence(rows(range.basis, 0, core.rows()), core));
    }
  });
  solution.V = basis.columns() * agreed(basis.comm(), range.basis);
  solution.krylov_columns = basis.size();
  solution.error_estimate =
      largest_error() + std::numbers::sqrt2 * agreed(basis.comm(), range.lost);
}

}  // namespace pdre::stepping
