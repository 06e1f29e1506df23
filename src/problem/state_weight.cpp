#include "problem/state_weight.hpp"

#include <cmath>

#include "core/text.hpp"
#include "linalg/column.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"

namespace pdre {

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
  require(is_symmetric(given), "is not symmetric");
  return std::make_shared<Handle<Mat>>(
      combination({{0.5, given}, {0.5, explicit_transpose(given)}}));
}

}  // namespace pdre
