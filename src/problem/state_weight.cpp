#include "problem/state_weight.hpp"

#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "linalg/column.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "problem/single_precision.hpp"

namespace pdre {
namespace {

// Null if single precision does not explain the asymmetry. The result stays in that precision, by
// which its definiteness is judged.
Handle<Mat> symmetrized_in_single(Mat given, Mat mean, const Layout& layout) {
  const Block sizes = row_magnitudes(mean, layout);
  const Block asymmetry = row_magnitudes(combination({{1, given}, {-1, mean}}), layout);
  SparseBuilder rounded;
  bool differs = false;
  for (int i = 0; i < layout.local_rows(); ++i) {
    differs = differs || asymmetry.local(i, 0) > kSingleDefect * sizes.local(i, 0);
    for (const auto& [column, value] : row_of(mean, layout.first_row() + i))
      rounded.add(layout.first_row() + i, column, rounded_to_single(value));
  }
  return on_any_rank(layout.comm(), differs) ? Handle<Mat>() : rounded.matrix(layout);
}

}  // namespace

Matrix StateWeights::running_cost(const Block& x) const {
  return running ? dot(x, product(*running, x)) : Matrix(x.cols(), x.cols());
}

Matrix StateWeights::terminal_cost(const Block& x) const {
  return StateWeights{terminal, nullptr}.running_cost(x);
}

std::shared_ptr<Handle<Mat>> assembled_weight(const char* name, const StateWeight& weight,
                                              const PencilSource& source) {
  const auto require = [&](bool condition, const char* message) {
    if (!condition) throw InputError(text(name, ' ', message));
  };
  for (const double factor : {weight.identity, weight.mass, weight.energy}) {
    require(factor >= 0 && std::isfinite(factor), "must be finite and not negative");
  }
  if (weight.matrix == nullptr && weight.identity + weight.mass + weight.energy == 0)
    return nullptr;
  require(source.A && has_entries(*source.A) && (!source.E || has_entries(*source.E)) &&
              (weight.matrix == nullptr || has_entries(weight.matrix)),
          "needs stored matrices, and not matrix-free ones");
  require(weight.energy == 0 || source.second_order,
          "can be the energy only for a second-order model. The mass matrix is `mass`");

  SparseBuilder sum;
  if (weight.matrix != nullptr) sum.add(1, weight.matrix);
  const double diagonal = weight.identity + (source.E ? 0 : weight.mass);
  sum.add_diagonal(entrywise(ones(source.layout), [&](double) { return diagonal; }));
  if (source.E && weight.mass > 0) {
    // Boundary rows may have been zeroed without their columns.
    const Handle<Mat> e = as_aij(*source.E);
    sum.add(weight.mass,
            scaled(e, {source.layout, 0}, where_positive(row_magnitudes(e, source.layout))));
  }
  if (source.second_order) {
    const PetscInt n = source.layout.size() / 2;
    sum.add(weight.energy, source.second_order->K).add(weight.energy, source.second_order->M, n, n);
  }
  const Handle<Mat> given = sum.matrix(source.layout);
  require(std::isfinite(norm(product(given, ones(source.layout)))), "contains NaN or Inf");
  Handle<Mat> mean = combination({{0.5, given}, {0.5, explicit_transpose(given)}});
  if (!is_symmetric(given)) {
    require(rounding_defect(given) == kSingleDefect, "is not symmetric");
    mean = symmetrized_in_single(given, mean, source.layout);
    require(mean != nullptr, "is not symmetric");
  }
  return std::make_shared<Handle<Mat>>(std::move(mean));
}

}  // namespace pdre
