// In its energy a structure needs a fraction of the columns and keeps its digits. That also proves
// at once what a search among its many lightly damped modes may never finish.

#include "operators/first_order_form.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "linalg/column.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "linalg/sparse_product.hpp"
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

SparseRow nonzeros_by_value(Mat a, PetscInt row) {
  SparseRow entries = row_of(a, row);
  std::erase_if(entries, [](const auto& entry) { return entry.second == 0; });
  std::ranges::sort(entries, {}, &SparseRow::value_type::second);
  return entries;
}

// With `weak`, also from the rows of M q' = M v.
std::vector<Pair> pairs_of(Mat a, Mat e, const Layout& layout, bool weak) {
  std::vector<Pair> pairs;
  for (PetscInt row = layout.first_row(); row < layout.first_row() + layout.local_rows(); ++row) {
    const SparseRow left = nonzeros_by_value(e, row), right = nonzeros_by_value(a, row);
    const auto value = &SparseRow::value_type::second;
    const auto own = std::ranges::find(left, row, &SparseRow::value_type::first);
    const bool lone = left.size() == 1 && right.size() == 1;
    if (own == left.end() || !(lone || (weak && std::ranges::equal(left, right, {}, value, value))))
      continue;
    const auto [velocity, entry] = right[own - left.begin()];
    if (velocity != row && entry / own->second > 0)
      pairs.push_back({row, velocity, entry / own->second});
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

// It takes the rows of x that this matrix of zeros and ones picks.
BlockMap selection(Handle<Mat> picks) {
  const Layout rows = Layout::of_rows(picks);
  return [rows, matrix = std::make_shared<Handle<Mat>>(std::move(picks))](const Block& x) {
    return aij_product(*matrix, x, rows).value();
  };
}

bool are_equal(Mat a, Mat b) {
  return norm(row_magnitudes(combination({{1, a}, {-1, b}}), Layout::of_rows(a))) == 0;
}

// The row of a position has no diagonal entry.
bool may_have_positions(Mat a) {
  return count_of(entrywise(diagonal_of(a), [](double v) { return v == 0; })) > 0;
}

// Of the states that are left. If it must be `exact`, the first rows are q' = v or M q' = M v as
// they stand, and no other has a q'.
std::optional<Structure> second_order_form(Mat a, Mat e, PetscInt states, bool exact) {
  const Layout layout = Layout::of_rows(a);
  const std::vector<Pair> pairs = pairs_of(a, e, layout, exact);
  const Layout half(layout.comm(), std::ssize(pairs), PETSC_DECIDE);
  if (states == 0 || 2 * half.size() != states) return std::nullopt;
  SparseBuilder forces, positions, velocities;
  for (PetscInt j = half.first_row(); const Pair& pair : pairs) {
    forces.add(j, pair.velocity, 1);
    positions.add(pair.position, j, 1);
    velocities.add(pair.velocity, j++, 1 / pair.factor);
  }
  Handle<Mat> rows = forces.matrix(half, layout), q = positions.matrix(layout, half),
              v = velocities.matrix(layout, half);
  const Block covered{layout, row_magnitudes(q, layout).local + row_magnitudes(v, layout).local};
  if (count_of(where_positive(covered)) < static_cast<double>(states)) return std::nullopt;
  const Handle<Mat> of_a = sparse_product(rows, a), of_e = sparse_product(rows, e);
  SecondOrder model{sparse_product(of_e, v),
                    combination({{1, sparse_product(of_e, q)}, {-1, sparse_product(of_a, v)}}),
                    combination({{-1, sparse_product(of_a, q)}})};
  Handle<Mat> first = explicit_transpose(q);
  const auto first_rows_have = [&](Mat factor) {
    return are_equal(sparse_product(first, e), sparse_product(factor, first)) &&
           are_equal(sparse_product(first, a), sparse_product(factor, rows)) &&
           are_equal(of_e, sparse_product(model.M, rows));
  };
  const bool weak = exact && !first_rows_have(sparse_identity(half));
  if (weak && !first_rows_have(model.M)) return std::nullopt;
  return Structure{std::move(model),
                   Block(half, 0),
                   selection(std::move(first)),
                   selection(std::move(rows)),
                   selection(std::move(q)),
                   selection(std::move(v)),
                   weak};
}

// The entries off the diagonal, without those that an assembly leaves of terms that cancel.
Handle<Mat> couplings_of(Mat k, const Layout& layout) {
  constexpr double kCancelled = 1e-10;
  SparseBuilder couplings;
  for (PetscInt i = layout.first_row(); i < layout.first_row() + layout.local_rows(); ++i) {
    const SparseRow row = row_of(k, i);
    double largest = 0;
    for (const auto& [j, value] : row) largest = std::max(largest, j == i ? 0 : std::abs(value));
    for (const auto& [j, value] : row) {
      if (j != i && std::abs(value) > kCancelled * largest) couplings.add(i, j, value);
    }
  }
  return couplings.matrix(layout);
}

// The w for which diag(w) K is symmetric, if there is one, as the lumped masses are for M⁻¹K. The
// entries give the differences of log w along the edges, so that it solves a graph Laplacian.
Block symmetrizing_weights(Mat given, const std::string& prefix) {
  const Layout layout = Layout::of_rows(given);
  const Handle<Mat> k = couplings_of(given, layout);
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
      if (other == mirrored.end() || other->first != column || !(value * other->second > 0))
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

// False if no masses make its K symmetric.
bool find_masses(Structure& structure, const std::string& prefix) try {
  for (int pass = 0;; ++pass) {
    const SecondOrder model = structure.weighted();
    if (is_symmetric(model.K)) return true;
    if (pass == kScalingPasses) return false;
    structure.masses = with_rows_scaled(symmetrizing_weights(model.K, prefix), structure.masses, 1);
  }
} catch (const SolveError&) {
  return false;
}

bool is_stored_pair(const PencilSource& source) {
  return !source.pencil && !source.G && has_entries(*source.A) &&
         (!source.E || has_entries(*source.E));
}

// Any chain can be made symmetric, but one that carries its waves one way only by weights that grow
// exponentially along it.
bool are_lumped_masses(const Structure& structure) {
  constexpr double kWidestRange = 1e8;
  const Block& masses = structure.masses;
  const Block inverses = with_rows_scaled(ones(masses.layout), masses, -1);
  return count_of(where_positive(lone_diagonal(structure.model.M))) ==
             static_cast<double>(masses.layout.size()) &&
         max_over_ranks(masses.comm(), norm1(tr(masses.local))) *
                 max_over_ranks(masses.comm(), norm1(tr(inverses.local))) <=
             kWidestRange;
}

}  // namespace

SecondOrder Structure::weighted() const {
  const auto times_masses = [&](Mat a) {
    return masses.cols() > 0 ? scaled(a, masses, {masses.layout, 0}) : Handle<Mat>::share(a);
  };
  return {times_masses(model.M), times_masses(model.D), times_masses(model.K)};
}

std::optional<Structure> structure_of(const PencilSource& source, const std::string& prefix) {
  const Layout& layout = source.layout;
  if (const auto& given = source.second_order) {
    const Layout half = Layout::of_rows(given->M);
    return Structure{
        {Handle<Mat>::share(given->M), Handle<Mat>::share(given->D), Handle<Mat>::share(given->K)},
        Block(half, 0),
        row_shift(layout, half),
        row_shift(layout, half, -half.size()),
        row_shift(half, layout),
        row_shift(half, layout, half.size())};
  }
  if (!is_stored_pair(source)) return std::nullopt;
  const Handle<Mat> a = as_aij(*source.A);
  if (!may_have_positions(a)) return std::nullopt;
  std::optional<Structure> found = second_order_form(
      a, source.E ? as_aij(*source.E) : sparse_identity(layout), layout.size(), true);
  if (!found || !find_masses(*found, prefix) ||
      (found->masses.cols() > 0 && !are_lumped_masses(*found)))
    return std::nullopt;
  return found;
}

// Half of the differential equations lack their diagonal entry in A or in E.
bool resembles_structure(const PencilSource& source, const std::string& prefix) {
  constexpr double kAboutHalf = 0.4;
  if (!is_stored_pair(source) || structure_of(source, prefix)) return false;
  const Handle<Mat> e = source.E ? as_aij(*source.E) : sparse_identity(source.layout);
  const Block lacking =
      entrywise(with_rows_scaled(diagonal_of(as_aij(*source.A)), diagonal_of(e), 1),
                [](double v) { return v == 0; });
  return count_of(with_rows_scaled(lacking, where_positive(row_magnitudes(e, source.layout)), 1)) >=
         kAboutHalf * static_cast<double>(source.layout.size());
}

double abscissa_as_structure(Mat a, Mat e, const std::string& prefix) try {
  if (!may_have_positions(a)) return kInfinity;
  Handle<Mat> rest = Handle<Mat>::share(a);
  Handle<Mat> mass = e != nullptr ? Handle<Mat>::share(e) : sparse_identity(Layout::of_rows(a));
  const auto [removed, rate] = remove_lone_states(rest, mass);
  std::optional<Structure> found =
      second_order_form(rest, mass, Layout::of_rows(a).size() - removed, false);
  if (!found || !find_masses(*found, prefix)) return kInfinity;
  const SecondOrder model = found->weighted();
  if (!is_positive_definite(model.M)) return kInfinity;
  return std::max(rate, PotentialEnergy(model, prefix, solver_kind(model.K)).range().abscissa());
} catch (const SolveError&) {
  return kInfinity;
}

}  // namespace pdre
