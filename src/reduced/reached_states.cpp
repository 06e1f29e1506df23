// The ADI iteration for the Gramian of the inputs (Li and White, SIAM J. Matrix Anal. Appl. 24,
// 2002). The response to B lies in the span of its columns, but for a response to its residual.

#include "reduced/reached_states.hpp"

#include <algorithm>
#include <cmath>

#include "dense/factor.hpp"

namespace pdre {
namespace {

constexpr double kAccuracy = 1e-13;

// With these poles a round cuts the residual at any real rate to a quarter or less.
constexpr double kPoleSpacing = 12;
constexpr int kMostRounds = 60, kMostPoles = 12;

// Damping by e² over the horizon changes no span, and lets integrators and slow growth decay.
constexpr double kDamping = 2;

// Cayley's transform makes a discrete model a continuous one with the same spans.
std::pair<Matrix, Matrix> damped_model(const ReducedEquation& equation, const TimeAxis& axis,
                                       double rate) {
  const Matrix unit = identity(equation.size());
  if (!axis.discrete) return {equation.A - rate * View(unit), equation.B};
  const Matrix inverse = solve_linear(std::exp(-rate) * View(equation.A) + unit, unit);
  return {2 * View(unit) - 4 * View(inverse), inverse * equation.B};
}

Matrix span_of_responses(const Matrix& a, Matrix residual, double slowest) {
  const double range = std::max(norm1(a) / slowest, 1.0);
  const int count = static_cast<int>(std::log(range) / std::log(kPoleSpacing)) + 1;
  if (count > kMostPoles || norm(residual) == 0) return {};
  std::vector<double> scales(residual.cols());
  for (int j = 0; j < residual.cols(); ++j)
    scales[j] = 1 / std::max(norm(columns(residual, j, 1)), 1e-300);
  scale_columns(residual, scales);
  std::vector<double> poles;
  std::vector<Factorization> shifted;
  for (int j = 0; j < count; ++j) {
    poles.push_back(slowest * std::pow(range, (j + 0.5) / count));
    shifted.emplace_back(a - poles.back() * View(identity(a.rows())));
  }
  // A column counts beside the first of its pole, so that each time scale keeps its own digits.
  std::vector<double> firsts;
  Matrix all = residual;
  double last = kInfinity;
  for (int round = 0; round < kMostRounds && norm(residual) < 2 * last; ++round) {
    last = norm(residual);
    for (int j = 0; j < count; ++j) {
      const Matrix step = shifted[j].solve(residual);
      add_scaled(residual, 2 * poles[j], step);
      if (round == 0) firsts.push_back(norm(step));
      all = beside(all, (1 / firsts[j]) * View(step));
    }
    if (norm(residual) <= kAccuracy) return orthonormal_range(std::move(all), kAccuracy);
  }
  return {};
}

}  // namespace

Matrix reached_states(const ReducedEquation& equation, const TimeAxis& axis, double horizon) {
  // Below this size the whole Y costs less than the search.
  constexpr int kLeastSize = 100;
  if (equation.size() < kLeastSize || std::isinf(horizon)) return {};
  const auto search = [&] {
    auto [a, inputs] = damped_model(equation, axis, kDamping / horizon);
    return span_of_responses(a, std::move(inputs), kDamping / horizon);
  };
  const Matrix states = unless_it_breaks_down(search).value_or(Matrix());
  return 2 * states.cols() < equation.size() ? states : Matrix();
}

}  // namespace pdre
