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

// So many rounds cost about as much as the matrix of one round and its squares.
constexpr int kSingleRounds = 40, kMostSquarings = 30;

// Damping by e² over the horizon changes no span, and lets integrators decay.
constexpr double kDamping = 2;

bool saves_work(const Matrix& states) { return 4 * states.cols() < 3 * states.rows(); }

// Each column counts beside the first of its pole, so that each time scale keeps its own digits.
class Responses {
 public:
  Responses(const Matrix& a, Matrix inputs, const std::vector<double>& poles, double slowest)
      : residual_(std::move(inputs)),
        c_(slowest * View(pseudo_random(kOutputs, a.rows(), 7))),
        gain_(a.rows(), kOutputs) {
    scale_columns(residual_, reciprocals(column_norms(residual_)));
    for (const double pole : poles)
      shifts_.push_back({pole, Factorization(a - pole * View(identity(a.rows())))});
  }

  Matrix span() {
    Matrix all = residual_;
    for (int round = 0; round < kSingleRounds && unfinished(); ++round)
      all = beside(all, next_round(true));
    if (unfinished()) all = beside(all, remaining_rounds());
    return norm(residual_) <= kAccuracy ? orthonormal_range(std::move(all), kAccuracy) : Matrix();
  }

 private:
  struct Shift {
    double pole;
    Factorization factors;
    double weight = 0;
  };

  bool unfinished() const {
    return norm(residual_) > kAccuracy && norm(residual_) <= kLargestResidual;
  }

  // (A − gain·C − pole)⁻¹x.
  Matrix solve(const Shift& shift, const Matrix& x) const {
    const Matrix open = shift.factors.solve(beside(x, gain_));
    const View fed = columns(open, x.cols(), kOutputs), plain = columns(open, 0, x.cols());
    return plain + fed * solve_linear(identity(kOutputs) - c_ * fed, c_ * plain);
  }

  Matrix next_round(bool changes_gain) {
    Matrix steps(residual_.rows(), 0);
    for (Shift& shift : shifts_) {
      Matrix step = solve(shift, residual_);
      const Matrix root = changes_gain ? root_of_identity_plus(c_ * step) : identity(step.cols());
      step = divide_triangular(std::move(step), root);
      add_scaled(residual_, 2 * shift.pole, divide_triangular(step, tr(root)));
      if (changes_gain) add_product(gain_, 2 * shift.pole, step, tr(c_ * step));
      if (shift.weight == 0) shift.weight = std::max(1 / norm(step), shift.pole);
      steps = beside(steps, shift.weight * View(step));
    }
    return steps;
  }

  // Lightly damped modes take thousands. With a fixed gain a round is one matrix, and each square
  // of it doubles their number (Smith, SIAM J. Appl. Math. 16, 1968).
  Matrix remaining_rounds() {
    Matrix steps = next_round(false), rounds = identity(steps.rows());
    for (const Shift& shift : shifts_) add_scaled(rounds, 2 * shift.pole, solve(shift, rounds));
    for (int i = 0; i < kMostSquarings && unfinished() && saves_work(steps); ++i) {
      if (i > 0) rounds = rounds * rounds;
      steps = compress_factor(beside(steps, rounds * steps), kAccuracy / 10);
      residual_ = rounds * residual_;
    }
    return steps;
  }

  std::vector<Shift> shifts_;
  Matrix residual_, c_, gain_;
};

Matrix span_of_responses(const Matrix& a, Matrix inputs, double slowest) {
  const double range = std::max(norm1(a) / slowest, 1.0);
  const int count = static_cast<int>(std::log(range) / std::log(kPoleSpacing)) + 1;
  if (count > kMostPoles || norm(inputs) == 0) return {};
  std::vector<double> poles(count);
  for (int j = 0; j < count; ++j) poles[j] = slowest * std::pow(range, (j + 0.5) / count);
  return Responses(a, std::move(inputs), poles, slowest).span();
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
  return saves_work(states) ? states : Matrix();
}

}  // namespace pdre
