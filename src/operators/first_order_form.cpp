// The energy of a structure proves at once what a search among its many lightly damped modes may
// never finish.

#include "operators/first_order_form.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "linalg/column.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "operators/energy.hpp"
#include "operators/mass_solver.hpp"

namespace pdre {
namespace {

// The Laplacian needs a ground, and later passes make up for what that costs.
constexpr double kGround = 1e-12;
constexpr int kScalingPasses = 4;

// A row that says x[position]' = factor · x[velocity].
struct Pair {
  PetscInt position, velocity;
  double factor;
};

std::vector<Pair> pairs_of(Mat a, Mat e, const Layout& layout) {
  const Block masses = lone_diagonal(e);
  std::vector<Pair> pairs;
  for (int i = 0; i < layout.local_rows(); ++i) {
    const PetscInt row = layout.first_row() + i;
    SparseRow entries = row_of(a, row);
    std::erase_if(entries, [](const auto& entry) { return entry.second == 0; });
    if (entries.size() != 1 || entries[0].first == row) continue;
    const double factor = entries[0].second / masses.local(i, 0);
    if (factor > 0) pairs.push_back({row, entries[0].first, factor});
  }
  return pairs;
}

// A state that no other drives, or that drives no other, is a mode of its own, as an actuator's lag
// and a sensor's filter are. Takes them out of a and e, and gives their number and largest rate.
std::pair<PetscInt, double> remove_lone_states(Handle<Mat>& a, Handle<Mat>& e) {
  constexpr int kLongestChain = 4;
  const Layout layout = Layout::of_rows(a);
  Block kept = ones(layout);
  double rate = -kInfinity;
  for (int pass = 0; pass < kLongestChain; ++pass) {
    const double before = count_of(kept);
    for (const Block& rates : {with_rows_scaled(lone_diagonal(a), lone_diagonal(e), -1),
                               with_rows_scaled(lone_diagonal(explicit_transpose(a)),
                                                lone_diagonal(explicit_transpose(e)), -1)}) {
      for (int i = 0; i < layout.local_rows(); ++i) {
        if (kept.local(i, 0) == 0 || !std::isfinite(rates.local(i, 0))) continue;
        rate = std::max(rate, rates.local(i, 0));
        kept.local(i, 0) = 0;
      }
    }
    if (count_of(kept) == before) break;
    a = scaled(a, kept, kept);
    e = scaled(e, kept, kept);
  }
  return {layout.size() - static_cast<PetscInt>(count_of(kept)),
          max_over_ranks(layout.comm(), rate)};
}

// Of the states that are left.
std::optional<SecondOrder> second_order_form(Mat a, Mat e, PetscInt states) {
  const Layout layout = Layout::of_rows(a);
  const std::vector<Pair> pairs = pairs_of(a, e, layout);
  const Layout half(layout.comm(), std::ssize(pairs), PETSC_DECIDE);
  if (states == 0 || 2 * half.size() != states) return std::nullopt;
  SparseBuilder forces, positions, velocities;
  for (PetscInt j = half.first_row(); const Pair& pair : pairs) {
    forces.add(j, pair.velocity, 1);
    positions.add(pair.position, j, 1);
    velocities.add(pair.velocity, j++, 1 / pair.factor);
  }
  const Handle<Mat> rows = forces.matrix(half, layout), q = positions.matrix(layout, half),
                    v = velocities.matrix(layout, half);
  const Block covered{layout, row_magnitudes(q, layout).local + row_magnitudes(v, layout).local};
  if (count_of(where_positive(covered)) < static_cast<double>(states)) return std::nullopt;
  const Handle<Mat> of_a = sparse_product(rows, a), of_e = sparse_product(rows, e);
  return SecondOrder{sparse_product(of_e, v),
                     combination({{1, sparse_product(of_e, q)}, {-1, sparse_product(of_a, v)}}),
                     combination({{-1, sparse_product(of_a, q)}})};
}

// The w for which diag(w) K is symmetric, if there is one, as the lumped masses are for M⁻¹K. The
// entries give the differences of log w along the edges, so that it solves a graph Laplacian.
Block symmetrizing_weights(Mat k, const std::string& prefix) {
  const Layout layout = Layout::of_rows(k);
  const Handle<Mat> transposed = explicit_transpose(k);
  SparseBuilder laplacian;
  Block differences(layout, 1);
  for (int i = 0; i < layout.local_rows(); ++i) {
    const PetscInt row = layout.first_row() + i;
    const SparseRow mirrored = row_of(transposed, row);
    laplacian.add(row, row, kGround);
    for (const auto& [column, value] : row_of(k, row)) {
      const auto other =
          std::ranges::lower_bound(mirrored, column, {}, &SparseRow::value_type::first);
      if (column == row || other == mirrored.end() || other->first != column ||
          !(value * other->second > 0))
        continue;
      laplacian.add(row, row, 1);
      laplacian.add(row, column, -1);
      differences.local(i, 0) += std::log(other->second / value);
    }
  }
  const Handle<Mat> matrix = laplacian.matrix(layout);
  LinearSolver solver(matrix, {.prefix = prefix + "dre_mass_",
                               .name = "K",
                               .symmetric = true,
                               .rtol = 1e-8,
                               .kind = solver_kind(matrix)});
  return entrywise(solver.solve(differences), [](double logarithm) { return std::exp(logarithm); });
}

}  // namespace

double abscissa_as_structure(Mat a, Mat e, const std::string& prefix) try {
  // The row of a position has no diagonal entry.
  if (count_of(entrywise(diagonal_of(a), [](double v) { return v == 0; })) == 0) return kInfinity;
  Handle<Mat> rest = Handle<Mat>::share(a);
  Handle<Mat> mass = e != nullptr ? Handle<Mat>::share(e) : sparse_identity(Layout::of_rows(a));
  const auto [removed, rate] = remove_lone_states(rest, mass);
  std::optional<SecondOrder> model =
      second_order_form(rest, mass, Layout::of_rows(a).size() - removed);
  for (int pass = 0; pass < kScalingPasses && model && !is_symmetric(model->K); ++pass) {
    const Block weights = symmetrizing_weights(model->K, prefix);
    for (Handle<Mat>* matrix : {&model->M, &model->D, &model->K})
      *matrix = scaled(*matrix, weights, {weights.layout, 0});
  }
  if (!model || !is_symmetric(model->K) || !is_positive_definite(model->M)) return kInfinity;
  return std::max(rate, PotentialEnergy(*model, prefix, solver_kind(model->K)).range().abscissa());
} catch (const SolveError&) {
  return kInfinity;
}

}  // namespace pdre
