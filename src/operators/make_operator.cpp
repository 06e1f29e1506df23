#include "operators/make_operator.hpp"

#include <algorithm>

#include "operators/constraints.hpp"
#include "operators/descriptor_operator.hpp"
#include "operators/matrix_operator.hpp"
#include "operators/pencil_operator.hpp"
#include "operators/second_order_operator.hpp"

namespace pdre {

double LinearSolverSettings::solve_rtol() const { return std::clamp(1e-4 * rtol, 1e-14, 1e-10); }

std::unique_ptr<Operator> make_operator(const PencilSource& source,
                                        const LinearSolverSettings& settings) {
  if (source.pencil) return make_pencil_operator(source, settings);
  if (source.second_order || settings.finds_structure) {
    if (auto chosen = make_second_order_operator(source, settings)) return chosen;
  }
  if (has_constraints(source)) return make_descriptor_operator(source, settings);
  return make_matrix_operator(source, settings);
}

}  // namespace pdre
