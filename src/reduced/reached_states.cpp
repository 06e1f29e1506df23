// RADI for the filter equation A P + P Aᵀ − P CᵀC P + B Bᵀ = 0 (Benner, Bujanović, Kürschner and
// Saak, Numer. Math. 138, 2018). The response to B lies in the span of its columns, but for a
// response to its residual. That holds for any C, so a faint random one serves: it does nothing but
// turn the growing modes round, on which the ADI iteration for the Gramian would diverge.

#include "reduced/reached_states.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "dense/factor.hpp"
#include "dense/random.hpp"
#include "reduced/flow_map.hpp"

namespace pdre {
namespace {

// The residual has to fall to the first, and keeps about as many digits if it stays below the
// second.
constexpr double kAccuracy = 1e-13, kLargestResidual = 1e4;

// With these poles a round cuts the residual at any real rate to a quarter or less.
constexpr double kPoleSpacing = 12;
constexpr int kMostPoles = 12, kOutputs = 6;

// Lightly damped modes take many steps. So many for each state cost about as much as the whole Y.
constexpr int kColumnsPerState = 4;

// Damping by e² over the horizon changes no span, and lets integrators decay.
constexpr double kDamping = 2;

Matrix span_of_responses(const Matrix& a, Matrix residual, double slowest) {
  const int k = a.rows(), inputs = residual.cols();
  const double range = std::max(norm1(a) / slowest, 1.0);
  const int count = static_cast<int>(std::log(range) / std::log(kPoleSpacing)) + 1;
  if (count > kMostPoles || norm(residual) == 0) return {};
  scale_columns(residual, reciprocals(column_norms(residual)));
  std::vector<double> poles;
  std::vector<Factorization> shifted;
  for (int j = 0; j < count; ++j) {
    poles.push_back(slowest * std::pow(range, (j + 0.5) / count));
    shifted.emplace_back(a - poles.back() * View(identity(k)));
  }
  const Matrix c = slowest * View(pseudo_random(kOutputs, k, 7));
  Matrix gain(k, kOutputs), all = resized(residual, k, kColumnsPerState * k);
  // A column counts beside the first of its pole, so that each time scale keeps its own digits.
  std::vector<double> weights;
  int filled = inputs;
  const auto on_course = [&] {
    return norm(residual) <= kLargestResidual * std::pow(kAccuracy / kLargestResidual,
                                                         static_cast<double>(filled) / all.cols());
  };
  for (int j = 0; filled + inputs <= all.cols() && on_course(); j = (j + 1) % count) {
    // (a − gain·c − pole)⁻¹ residual.
    const Matrix open = shifted[j].solve(beside(residual, gain));
    const View fed = columns(open, inputs, kOutputs);
    Matrix step = copy(columns(open, 0, inputs));
    add_product(step, 1, fed, solve_linear(identity(kOutputs) - c * fed, c * step));
    const Matrix root = root_of_identity_plus(c * step);
    step = divide_triangular(std::move(step), root);
    add_scaled(residual, 2 * poles[j], divide_triangular(step, tr(root)));
    add_product(gain, 2 * poles[j], step, tr(c * step));
    if (std::ssize(weights) == j) weights.push_back(std::max(1 / norm(step), poles[j]));
    assign(all, 0, std::exchange(filled, filled + inputs), weights[j] * View(step));
    if (norm(residual) <= kAccuracy)
      return orthonormal_range(copy(columns(all, 0, filled)), kAccuracy);
  }
  return {};
}

}  // namespace

// Cayley's transform makes a discrete model a continuous one.
std::pair<Matrix, Matrix> damped_model(const Matrix& a, const Matrix& b, const TimeAxis& axis,
                                       double rate) {
  const Matrix unit = identity(a.rows());
  if (!axis.discrete) return {a - rate * View(unit), b};
  const Matrix twice_inverse = solve_linear(std::exp(-rate) * View(a) + unit, 2 * View(unit));
  return {2 * View(unit - twice_inverse), twice_inverse * b};
}

Matrix reached_states(const ReducedEquation& equation, const TimeAxis& axis, double horizon) {
  // Below this size the whole Y costs less than the search.
  constexpr int kLeastSize = 100;
  if (equation.size() < kLeastSize) return {};
  const auto search = [&] {
    auto [a, inputs] = damped_model(equation.A, equation.B, axis, kDamping / horizon);
    return span_of_responses(a, std::move(inputs), kDamping / horizon);
  };
  const Matrix states = unless_it_breaks_down(search).value_or(Matrix());
  return 4 * states.cols() < 3 * equation.size() ? states : Matrix();
}

}  // namespace pdre
