#include "lqr/cost_to_go.hpp"

namespace pdre {
namespace {

// With Cx − r in place of Cx, r enters the cost through the output factor and the dynamics through
// the coupling. The slope is held as T·r'.
ReducedEquation with_reference_states(const ReducedEquation& equation, const Weights& weights,
                                      double output_scale, double horizon) {
  const int m = equation.size(), s = weights.output_factor.rows(), size = m + 2 * s + 1;
  ReducedEquation result{
      resized(equation.A, size, size), resized(equation.B, size, equation.B.cols()),
      resized(equation.C, equation.C.rows(), size), resized(equation.Z0, size, equation.Z0.cols())};
  result.disturbance = resized(equation.disturbance, size, equation.disturbance.cols());
  assign(result.A, 0, m, output_scale * View(equation.B * tr(weights.coupling)));
  assign(result.A, m, m + s, 1 / horizon * View(identity(s)));
  assign(result.C, 0, m, -output_scale * tr(weights.output_factor));
  return result;
}

}  // namespace

CostToGo::CostToGo(const SolutionData& solution, double peak_reference)
    : model_(*solution.model), equation_(model_.equation), horizon_(solution.times.back()) {
  if (peak_reference == 0) return;
  if (norm(model_.C) > 0) output_scale_ = norm(model_.C);
  constant_state_ = peak_reference / output_scale_;
  equation_ = with_reference_states(equation_, solution.weights, output_scale_, horizon_);
}

// wᵀZ.
Matrix CostToGo::constant_row(const Matrix& z, const Segment& segment, double tau) const {
  if (constant_state_ == 0) return {1, z.cols()};
  Matrix w = above(segment.reference(tau), horizon_ * View(segment.slope));
  scale(w, 1 / output_scale_);
  w = above(w, Matrix{{constant_state_}});
  return tr(w) * rows(z, model_.equation.size(), w.rows());
}

Matrix CostToGo::leave(const Matrix& z, const Segment& segment) const {
  if (constant_state_ == 0) return z;
  Matrix result = resized(rows(z, 0, model_.equation.size()), z.rows(), z.cols());
  assign(result, z.rows() - 1, 0,
         1 / constant_state_ * View(constant_row(z, segment, segment.start)));
  return result;
}

Matrix CostToGo::law(const Matrix& z, const Segment& segment, double tau) const {
  const Matrix gain = Symmetric::of_factor(z) * equation_.B;
  return beside(tr(rows(gain, 0, model_.equation.size())) * model_.compression,
                tr(constant_row(gain, segment, tau)));
}

std::pair<double, double> CostToGo::law_bounds(const Matrix& z, const Segment& segment,
                                               double tau) const {
  const double states = norm(rows(z, 0, model_.equation.size()));
  double bt_z = 0;  // A penalty in B is huge only where z is tiny.
  for (int i = 0; i < model_.equation.size(); ++i)
    bt_z += norm(rows(model_.equation.B, i, 1)) * norm(rows(z, i, 1));
  return {bt_z * states, bt_z * (norm(constant_row(z, segment, tau)) + constant_state_ * states)};
}

Matrix CostToGo::cost_factor(const Matrix& z, const Segment& segment, double tau) const {
  return above(tr(model_.compression) * rows(z, 0, model_.equation.size()),
               constant_row(z, segment, tau));
}

}  // namespace pdre
