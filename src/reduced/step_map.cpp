// The Riccati difference equation is the map that the exact flow doubles, with F = A, L = B and
// Z = Cᵀ. A held input is a state that does not move, so its cost over a period is the Gramian of
// [A B; 0 0] (Van Loan, IEEE Trans. Automat. Control 23, 1978). The fixed point is refined by
// Newton's method (Hewer, IEEE Trans. Automat. Control 16, 1971). A sampled filter runs without
// feedback over the period, and has L = B at its beginning.

#include "reduced/step_map.hpp"

#include <cmath>
#include <utility>

#include "dense/lyapunov.hpp"
#include "dense/riccati.hpp"
#include "reduced/flow.hpp"

namespace pdre {
namespace {

// From a matrix and the diagonal that was taken off it.
Transition transition(Matrix offset, std::vector<double> unit) {
  for (int i = 0; i < offset.rows(); ++i) {
    const double wanted = offset(i, i) + unit[i] > 0.5 ? 1 : 0;
    offset(i, i) += std::exchange(unit[i], wanted) - wanted;
  }
  return {std::move(offset), std::move(unit)};
}

Matrix minus_identity(const Transition& f) {
  Matrix change = f.offset;
  for (int i = 0; i < change.rows(); ++i) change(i, i) += f.unit[i] - 1;
  return change;
}

// m (I + mᵀm)⁻¹ from an orthonormal basis of [m; I]. Dividing by the triangular factor would lose
// the digits of cheap inputs.
Matrix damped(const Matrix& m) {
  if (m.empty()) return m;
  const Matrix q = orthonormal_range(above(m, identity(m.cols())), 0);
  return rows(q, 0, m.rows()) * tr(rows(q, m.rows(), m.cols()));
}

Matrix factor_of(const Matrix& y) { return graded_factor(y, 16 * kEpsilon); }

// Of an equation without inputs.
FlowMap open_flow(const ReducedEquation& equation, double period, int extra_halvings) {
  const double halvings =
      std::ceil(std::log2(std::max(period / longest_short_interval(equation), 1.0)));
  if (halvings > 900) throw Breakdown("the period is too long for the rates of the model");
  const int doublings = static_cast<int>(halvings) + extra_halvings;
  FlowMap map = short_flow(equation, std::ldexp(period, -doublings), Truncation::careful);
  for (int i = 0; i < doublings; ++i) map = doubled(map, Truncation::careful);
  if (!all_finite(map.F.offset)) throw Breakdown("the solution overflows");
  return map;
}

[[noreturn]] void no_fixed_point() {
  throw Breakdown("the algebraic Riccati equation has no stabilising solution");
}

}  // namespace

StepMap::StepMap(const ReducedEquation& equation, const TimeAxis& axis, int extra_halvings,
                 bool filter)
    : period_(axis.period),
      updates_(filter && !axis.discrete),
      input_root_(identity(equation.B.cols())),
      direct_(resized(equation.direct, equation.B.cols(), equation.size())) {
  if (axis.discrete) {
    map_ = {transition(equation.A, std::vector(equation.size(), 0.0)), equation.B,
            copy(tr(equation.C))};
  } else if (updates_) {
    ReducedEquation unobserved = equation;
    unobserved.B = Matrix(equation.size(), 0);
    map_ = open_flow(unobserved, period_, extra_halvings);
    map_.L = equation.B;
  } else {
    hold(equation, extra_halvings);
  }
  map_.needed_on = needed_states(equation);
  map_.Z = thinned(map_.Z, map_.needed_on);
}

StepMap StepMap::of_flow(const ReducedEquation& equation) {
  StepMap step;
  step.period_ = longest_short_interval(equation);
  step.map_ = short_flow(equation, step.period_, Truncation::careful);
  for (; step.period_ * equation.graded_about < 1; step.period_ *= 2) {
    FlowMap next = doubled(step.map_, Truncation::careful);
    if (!grows_little(next.F.whole())) break;
    step.map_ = std::move(next);
  }
  return step;
}

// The inputs come first among the states, so that a QR decomposition completes their square.
void StepMap::hold(const ReducedEquation& equation, int extra_halvings) {
  const int k = equation.size(), inputs = equation.B.cols(), size = inputs + k;
  ReducedEquation held{
      Matrix(size, size), Matrix(size, 0), Matrix(inputs + equation.C.rows(), size), {}};
  assign(held.A, inputs, 0, equation.B);
  assign(held.A, inputs, inputs, equation.A + equation.B * direct_);
  assign(held.C, 0, 0, identity(inputs));
  assign(held.C, 0, inputs, direct_);
  assign(held.C, inputs, inputs, equation.C);
  if (const Matrix& states = equation.needed_on; states.cols() > 0) {
    held.needed_on = resized(identity(inputs), size, inputs + states.cols());
    assign(held.needed_on, inputs, inputs, states);
  }

  const FlowMap open = open_flow(held, period_, extra_halvings);
  const int rank = std::max(open.Z.cols(), inputs);
  const Matrix root = triangular_factor(resized(tr(open.Z), rank, size));
  input_root_ = copy(part(root, 0, 0, inputs, inputs));
  direct_ = copy(part(root, 0, inputs, inputs, k));
  map_.L = divide_triangular(copy(part(open.F.offset, inputs, 0, k, inputs)), input_root_);
  map_.Z = copy(tr(part(root, inputs, inputs, std::min(rank, size) - inputs, k)));
  held_cost_ = std::pow(norm(map_.Z), 2);
  map_.F = transition(part(open.F.offset, inputs, inputs, k, k) - map_.L * direct_,
                      {open.F.unit.begin() + inputs, open.F.unit.end()});
  if (!all_finite(map_.F.offset)) throw Breakdown("the solution overflows");
}

// Fᵀ z zᵀL (I + Lᵀz zᵀL)⁻¹.
Matrix StepMap::feedback(const Matrix& z) const {
  return map_.F.transposed_times(z * damped(tr(z) * map_.L));
}

// Rounding changes each column of M = zᵀL by ε‖z‖ times that of L. With S = I + MᵀM the feedback
// z M S⁻¹ then changes by z (I + M Mᵀ)⁻¹ δM S⁻¹ − z M S⁻¹ δMᵀM S⁻¹.
Gain StepMap::gain(const Matrix& z) const {
  const Matrix m = tr(z) * map_.L, root = root_of_identity_plus(m),
               other_root = root_of_identity_plus(tr(m));
  const auto for_model = [&](Matrix a) { return divide_triangular(std::move(a), tr(input_root_)); };
  const auto divided = [](const Matrix& a, const Matrix& r) {
    return divide_triangular(divide_triangular(a, r), tr(r));
  };
  std::vector<double> lengths(m.cols());
  for (int j = 0; j < m.cols(); ++j) lengths[j] = norm(columns(map_.L, j, 1));
  const Matrix weights = damped(m), direct = for_model(copy(tr(direct_)));
  const double reach = norm(for_model(divided(diagonal(lengths), root)));
  const double of_cost =
      norm(z) * (norm(divided(z, other_root)) * reach +
                 norm(z * weights * diagonal(lengths)) * norm(for_model(weights)));
  const Matrix value = for_model(updates_ ? z * weights : feedback(z)) + direct;
  return {value,
          norm(value) + norm(direct) +
              (updates_ ? 1 : std::min(norm(map_.F.whole()), 1.0)) * of_cost + held_cost_ * reach,
          (updates_ ? 1 : period_) *
              std::pow(norm2(divide_triangular(identity(root.rows()), root * input_root_)), 2)};
}

Matrix StepMap::closed_loop_change(const Matrix& y) const {
  const Matrix z = factor_of(y);
  return minus_identity(map_.F) - map_.L * tr(feedback(z));
}

// Each step solves a Stein equation, as the Lyapunov equation of Cayley's transform. All is written
// in F − I, which keeps the digits of a short period. Behind a long delay the closed loop amplifies
// by many decades before it decays, and its Schur form would lose them unless it is balanced.
Matrix StepMap::refined(Matrix y, int least_steps) const {
  const int k = y.rows();
  if (k == 0) return y;
  double last_change = kInfinity;
  for (int iteration = 0; iteration < 30; ++iteration) {
    const Matrix z = factor_of(y), gain = feedback(z);
    const Matrix change = minus_identity(map_.F) - map_.L * tr(gain), y_change = y * change;
    const Matrix costs = outer(beside(map_.Z, gain));
    const Matrix residual = costs + y_change + tr(y_change) + tr(change) * y_change;
    Matrix balanced = change;
    const std::vector<double> d = balance(balanced);
    const Matrix inverse = solve_linear(balanced + 2 * View(identity(k)), identity(k));
    const Schur transform = real_schur(balanced * inverse);
    for (const auto value : transform.values) {
      if (!(value.real() < -4 * kEpsilon * (norm1(balanced) + std::norm(value)))) no_fixed_point();
    }
    const Matrix correction = on_both_sides(
        solve_lyapunov(transform, 2 * View(congruence(inverse, on_both_sides(residual, d, 1)))), d,
        -1);
    const double size = norm(correction),
                 terms = norm(costs) + norm(y) * norm(change) * (2 + norm(change));
    const bool solves = norm(residual) <= 1e-10 * terms;
    if (solves && size >= last_change && iteration >= least_steps) return y;
    add_scaled(y, 1, correction);
    if (size <= 1e-10 * norm(y) && iteration + 1 >= least_steps) return y;
    last_change = size;
  }
  no_fixed_point();
}

// From zero the map never finds an unstable mode that the cost does not see, but from a definite
// start it does.
Matrix StepMap::fixed_point(const Matrix* guess) const {
  constexpr long kManySteps = 1L << 45;
  const int k = map_.L.rows();
  if (k == 0) return {};
  // Without a cost the answer for a stable model is zero, and not noise around it.
  if (guess != nullptr && norm(map_.Z) > 0) {
    if (auto y = unless_it_breaks_down([&] { return refined(*guess); })) return std::move(*y);
  }
  Flow flow(map_, Truncation::careful);
  const auto from = [&](Matrix z) {
    return refined(outer(flow.advance(std::move(z), kManySteps)));
  };
  if (auto y = unless_it_breaks_down([&] { return from(Matrix(k, 0)); })) return std::move(*y);
  if (norm(map_.L) == 0) no_fixed_point();
  return from((1 / norm(map_.L)) * View(identity(k)));
}

}  // namespace pdre
