#include "solvers/projection/frozen_modes.hpp"

#include <algorithm>
#include <set>

#include "linalg/column.hpp"
#include "linalg/sparse.hpp"
#include "solvers/projection/carried_probes.hpp"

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
    if (*largest - *least < kFar) continue;
    extremes.insert(
        {static_cast<int>(least - row.begin()), static_cast<int>(largest - row.begin())});
  }
  Matrix points;
  for (const int node : extremes) points = beside(points, columns(nodes, node, 1));
  for (const auto& [time, value] : path.covering(points, kFar, kMostBetween))
    points = beside(points, value);
  return points;
}

// The corners of the box that holds the coefficients. If those are too many, points along the path.
Matrix enclosing_coefficients(const Piecewise& path) {
  constexpr int kMostTerms = 4, kMostPoints = 64;
  constexpr double kNear = 0.05;
  Matrix points = searched_coefficients(path);
  if (path.width > kMostTerms) {
    for (const auto& [time, value] : path.covering(points, kNear, kMostPoints))
      points = beside(points, value);
    return points;
  }
  Matrix corners(path.width, 1 << path.width);
  for (int i = 0; i < corners.rows(); ++i) {
    const auto [least, largest] = std::ranges::minmax(entries_of(copy(rows(points, i, 1))));
    for (int j = 0; j < corners.cols(); ++j) corners(i, j) = (j >> i) % 2 > 0 ? largest : least;
  }
  return corners;
}

// In one inner product for all values. Without E each frozen A would get its own, in which it may
// be dissipative though a change from one to the other is not.
NumericalRange range_at(const Task& task, const Matrix& values, const Block& weights) {
  const PencilSource& source = task.problem.source;
  if (source.has_mass() || source.G) return task.frozen(values)->numerical_range();
  Handle<Mat> plain = as_aij(*frozen_source(task.problem, values).A);
  Handle<Mat> transposed = explicit_transpose(plain);
  if (source.flipped) std::swap(plain, transposed);
  return gershgorin_range(similar(plain, weights, -0.5), similar(transposed, weights, 0.5),
                          ones(source.layout));
}

// The logarithmic norm, which bounds the growth of every state, and the highest frequency. Both
// are convex in the coefficients.
std::pair<double, double> largest_rates(const Task& task, const Piecewise& path,
                                        const Block& weights) {
  const Matrix points = enclosing_coefficients(path);
  double growth = -kInfinity, frequency = 0;
  for (int j = 0; j < points.cols(); ++j) {
    const NumericalRange range = range_at(task, copy(columns(points, j, 1)), weights);
    growth = std::max(growth, range.abscissa());
    frequency = std::max(frequency, range.height);
  }
  return {growth, frequency};
}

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

}  // namespace

ModesFound add_varying_modes(const Task& task, KrylovSpace& space, const Piecewise& coefficients,
                             const ModeSearch& search) {
  ModesFound none{.line = search.line, .holds_for_any_horizon = false};
  const Block& weights = task.pencil.inner_product().diagonal;
  if (space.whole()) return none;
  // No bound says much of the unit circle, but the probes take the very steps of the model.
  if (task.problem.axis.discrete) return add_growth_of_probes(task, space, coefficients, search, 1);
  const auto [growth, frequency] = largest_rates(task, coefficients, weights);
  // The bound of a structure is in its own energy, which a change of K does not keep.
  const bool structure = task.problem.source.second_order != nullptr;
  if (growth < search.line && !structure) return none;
  // The weights suit the mean of A, and the user's coordinates may suit its terms better.
  if (weights.cols() > 0 && !task.problem.source.has_mass() &&
      largest_rates(task, coefficients, {weights.layout, 0}).first < search.line)
    return none;
  ModesFound frozen = add_frozen_modes(task, space, coefficients, search);
  // No state grows faster under a self-adjoint A than its modes do.
  if (frequency == 0 && !structure) return frozen;
  ModesFound all = add_growth_of_probes(task, space, coefficients, search,
                                        std::max({growth, frequency, 1 / task.problem.final_time}));
  all.added += frozen.added;
  all.complete &= frozen.complete;
  return all;
}

}  // namespace pdre
