#include "solvers/projection/frozen_modes.hpp"

#include <algorithm>
#include <set>

namespace pdre {
namespace {

// Where a coefficient is at its largest or least, and in between, since a mean of stable matrices
// need not be stable. Each coefficient is at most 1.
Matrix searched_coefficients(const Piecewise& path) {
  constexpr double kFar = 0.3;
  constexpr int kMostBetween = 12;
  const View nodes = path.nodes();
  std::set<int> extremes;
  for (int i = 0; i < nodes.rows; ++i) {
    const std::vector<double> row = entries_of(copy(rows(nodes, i, 1)));
    const auto [least, largest] = std::ranges::minmax_element(row);
    extremes.insert(
        {static_cast<int>(least - row.begin()), static_cast<int>(largest - row.begin())});
  }
  Matrix points;
  for (const int node : extremes) points = beside(points, columns(nodes, node, 1));
  for (const auto& [time, value] : path.covering(points, kFar, kMostBetween))
    points = beside(points, value);
  return points;
}

}  // namespace

ModesFound add_frozen_modes(const Task& task, KrylovSpace& space, const Piecewise& coefficients,
                            const ModeSearch& search) {
  const Matrix points = searched_coefficients(coefficients);
  ModesFound all{.line = search.line, .holds_for_any_horizon = false};
  for (int j = 0; j < points.cols(); ++j) {
    const std::unique_ptr<Operator> pencil = task.frozen(copy(columns(points, j, 1)));
    const NumericalRange range = pencil->numerical_range();
    if (range.abscissa() < search.line) continue;
    task.pencil.release();
    ModeSearch frozen = search;
    frozen.pencil = pencil.get();
    // The residual does not ask for a mode that is still faint, so no later step refines it.
    frozen.least_new_part = 1e-6;
    frozen.rtol = std::min(search.rtol, frozen.least_new_part / 100);
    const ModesFound found = add_growing_modes(space, range, frozen);
    all.added += found.added;
    all.complete &= found.complete;
  }
  return all;
}

}  // namespace pdre
