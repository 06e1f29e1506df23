// The states are carried by the exact flow of frozen coefficients. Steps that damp would lose what
// a wind carries along.

#include "reduced/varying_reach.hpp"

#include <algorithm>

#include "dense/factor.hpp"
#include "reduced/flow.hpp"

namespace pdre {
namespace {

constexpr int kIntervals = 32, kMostAdded = 24;
constexpr double kFar = 0.4, kNegligible = 1e-13;
// Feedback keeps a growing mode near the size at which the inputs excite it. This leaves room for
// the responses of some tens of intervals.
constexpr double kMostGrowth = 8;

// Descending, as the model runs. More lie wherever the coefficients move much.
std::vector<double> frozen_times(const ReducedEquation& equation, double horizon, int count) {
  std::vector<double> times(count);
  for (int i = 0; i < count; ++i) times[i] = (i + 0.5) * horizon / count;
  for (const Piecewise* path : {&equation.A_terms.coefficients, &equation.B_terms.coefficients}) {
    if (path->width == 0) continue;
    Matrix seen;
    for (const double time : times) seen = beside(seen, path->at(time));
    for (const auto& [time, value] : path->covering(seen, kFar, kMostAdded)) times.push_back(time);
  }
  std::ranges::sort(times, std::greater());
  return times;
}

}  // namespace

Matrix varying_gramian_factor(const ReducedEquation& equation, bool discrete) {
  const int k = equation.size();
  const double horizon = equation.corners().back();
  std::vector<double> times;
  for (double step = horizon - 1; discrete && step >= 0; --step) times.push_back(step);
  if (!discrete) times = frozen_times(equation, horizon, kIntervals);
  Matrix now(k, 0), all(k, 0);
  double largest = 0;
  for (const double time : times) {
    const ReducedEquation frozen = equation.at(time, time);
    Matrix fresh = frozen.B;
    if (discrete) {
      now = beside(fresh, frozen.A * now);
    } else {
      Flow flow({copy(tr(frozen.A)), Matrix(k, 0), copy(tr(frozen.B)), Matrix(k, 0)},
                horizon / kIntervals);
      fresh = flow.advance(Matrix(k, 0), 1);
      now = flow.advance(std::move(now), 1);
    }
    largest = std::max(largest, kMostGrowth * norm(fresh));
    if (largest == 0) continue;
    now = compress_factor(now, kNegligible);
    now = divide_triangular(now, root_of_identity_plus((1 / largest) * View(now)));
    all = beside(all, now);
    if (all.cols() > 2 * k) all = compress_factor(all, kNegligible);
  }
  return largest > 0 ? (1 / norm(all)) * View(compress_factor(all, kNegligible)) : Matrix(k, 0);
}

}  // namespace pdre
