#include "lqr/feedback.hpp"

namespace pdre {

LawCoordinates LawCoordinates::of(const SolutionData& solution) {
  return {solution.EtV ? *solution.EtV : solution.V, solution.Ct ? &*solution.Ct : nullptr,
          solution.weights};
}

Block LawCoordinates::gain(View bt_y) const {
  Block result = basis * tr(weights.input_scaling * bt_y);
  if (Ct != nullptr) {
    add_product(result.local, 1, Ct->local, weights.coupling * tr(weights.input_scaling));
  }
  return result;
}

Feedback LawCoordinates::feedback(const Matrix& law, const Matrix& reference) const {
  const int k = law.cols() - 1;
  return {gain(columns(law, 0, k)),
          weights.input_scaling * (tr(weights.coupling) * reference - columns(law, k, 1))};
}

}  // namespace pdre
