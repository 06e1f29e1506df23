// The energy of a structure proves at once what a search among its many lightly damped modes may
// never finish.

#include "operators/first_order_form.hpp"

#include "linalg/column.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "operators/energy.hpp"
#include "operators/mass_solver.hpp"

namespace pdre {
namespace {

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

std::optional<SecondOrder> second_order_form(Mat a, Mat e) {
  const Layout layout = Layout::of_rows(a);
  const std::vector<Pair> pairs = pairs_of(a, e, layout);
  const Layout half(layout.comm(), std::ssize(pairs), PETSC_DECIDE);
  if (2 * half.size() != layout.size()) return std::nullopt;
  SparseBuilder forces, positions, velocities;
  for (PetscInt j = half.first_row(); const Pair& pair : pairs) {
    forces.add(j, pair.velocity, 1);
    positions.add(pair.position, j, 1);
    velocities.add(pair.velocity, j++, 1 / pair.factor);
  }
  const Handle<Mat> rows = forces.matrix(half, layout), q = positions.matrix(layout, half),
                    v = velocities.matrix(layout, half);
  const Block covered{layout, row_magnitudes(q, layout).local + row_magnitudes(v, layout).local};
  if (count_of(where_positive(covered)) < static_cast<double>(layout.size())) return std::nullopt;
  const Handle<Mat> of_a = sparse_product(rows, a), of_e = sparse_product(rows, e);
  return SecondOrder{sparse_product(of_e, v),
                     combination({{1, sparse_product(of_e, q)}, {-1, sparse_product(of_a, v)}}),
                     combination({{-1, sparse_product(of_a, q)}})};
}

}  // namespace

double abscissa_as_structure(Mat a, Mat e, const std::string& prefix) {
  const Handle<Mat> mass =
      e != nullptr ? Handle<Mat>::share(e) : sparse_identity(Layout::of_rows(a));
  const std::optional<SecondOrder> model = second_order_form(a, mass);
  if (!model || !is_symmetric(model->K) || !is_positive_definite(model->M)) return kInfinity;
  return PotentialEnergy(*model, prefix, solver_kind(model->K)).range().abscissa();
}

}  // namespace pdre
