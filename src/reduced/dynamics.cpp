#include "reduced/dynamics.hpp"

namespace pdre {

Value Value::in_basis(View p) const {
  Value result(Symmetric::in_basis(p), gain);
  if (gain) result.gain->value = tr(p) * gain->value;
  return result;
}

Value Value::leading(int count) const {
  Value result(Symmetric::leading(count), gain);
  if (gain) result.gain->value = resized(gain->value, count, gain->value.cols());
  return result;
}

Value Integration::next() {
  for (;;) {
    if (std::optional<Value> y = advance()) return std::move(*y);
  }
}

std::unique_ptr<Dynamics> finite_dynamics(const TimeAxis& axis, bool filter,
                                          const ReducedEquation& terms) {
  if (terms.corners().empty())
    return axis.period > 0 ? difference_dynamics(axis, filter) : std::make_unique<ExactDynamics>();
  std::vector<Piecewise> coefficients{terms.A_terms.coefficients, terms.B_terms.coefficients,
                                      terms.C_terms.coefficients};
  return axis.period > 0 ? varying_steps(axis, filter, std::move(coefficients))
                         : varying_dynamics(std::move(coefficients));
}

}  // namespace pdre
