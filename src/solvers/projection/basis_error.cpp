#include "solvers/projection/basis_error.hpp"

#include <algorithm>
#include <cmath>

namespace pdre {
namespace {

// The residual is the defect times Y, which has some hundred roundings. In a graded frame they are
// as small as its entries for the fast modes are.
double residual_noise(const Samples& samples) {
  const Projection& projection = samples.projection;
  const ReducedEquation& equation = projection.model.equation;
  if (!projection.frame.empty()) return 100 * kEpsilon * projection.slow_scale;
  const double rate = norm(equation.A) / std::sqrt(equation.size() + 1);
  // The products of a weight have their errors measured, and reported with a margin of ten.
  const double of_weights = projection.reach ? projection.solve_error / 10 : 0;
  return std::max(500 * kEpsilon, of_weights) * std::min(rate, norm(projection.defect.rows));
}

// A residual may vanish in the inner product while fast modes, which the user's coordinates
// stretch, still come in. A change far above rounding level is then judged by how the changes fall.
double factor_without_residual(double change, double error_before) {
  constexpr double kRoundingLevel = 1e-9, kSlowest = 0.75;
  if (change < kRoundingLevel) return 1;
  return std::max(safety_factor(std::min(change / error_before, kSlowest)), 1.0);
}

// A geometric mean, because the residual at one time may happen to be near a zero.
double recent_residual(const Samples& samples, std::size_t index) {
  constexpr std::size_t kNeighbours = 2;
  const std::size_t first = index - std::min(index, kNeighbours);
  const std::size_t end = std::min(index + kNeighbours + 1, samples.times.size());
  double logarithms = 0;
  for (std::size_t i = first; i < end; ++i) logarithms += std::log(samples.residuals[i] + 1e-300);
  return std::exp(logarithms / static_cast<double>(end - first));
}

}  // namespace

// If the error falls like the residual, a change d leaves an error of d·q/(1 − q). So a solution
// that stands still while its residual does too is not believed. The two fall alike only roughly:
// the margin and the least factor hold the error on the models of tests/sweep.
double safety_factor(double q) {
  constexpr double kMargin = 3, kLeast = 0.4, kLargest = 1e3;
  return q < 1 ? std::clamp(kMargin * q / (1 - q), kLeast, kLargest) : kLargest;
}

bool residual_at_rounding_level(const Samples& samples, double multiple) {
  return samples.solved() &&
         std::ranges::max(samples.residuals) <= multiple * residual_noise(samples);
}

ErrorEstimate estimate_error(const Samples& current, const Samples& previous,
                             const Accuracy& accuracy, double error_before) {
  if (!current.solved() || !previous.solved()) return {};
  ErrorEstimate estimate{.worst = 0, .early = 0, .predicted = 0};
  const ErrorFloors floors(current, accuracy);
  const bool same_basis = current.size == previous.size;
  const double noise = same_basis ? kInfinity : residual_noise(current);
  for (std::size_t i = 0; i < current.times.size(); ++i) {
    const double time = current.times[i];
    const Sketch& sketch = current.sketches[i];
    const double xb = norm(sketch.xb), held_to = std::max(xb, floors.at(time, sketch).xb);
    // Both solutions share the rounding errors of V, which their difference cannot show.
    const double shared = xb > 0 && current.projection.rounding == Rounding::normwise
                              ? xb / held_to / sketch.visibility
                              : 1;
    const double change = std::max(floors.error(time, sketch, previous.sketches[i]),
                                   4 * kEpsilon * std::max(shared, 1.0));
    const bool settled = current.residuals[i] <= noise;
    const double q = settled ? 0 : recent_residual(current, i) / recent_residual(previous, i);
    // All columns so far have only brought the error from 1 to the change, and the last ones are
    // not credited with more.
    const double factor = settled ? factor_without_residual(change, error_before)
                                  : safety_factor(std::max(q, change));
    estimate.errors.push_back(factor * change);
    estimate.factors.push_back(factor);
    if (time < accuracy.first_stored_time)
      estimate.early = std::max(estimate.early, estimate.errors.back());
    if (!accuracy.counts(time)) continue;
    estimate.worst = std::max(estimate.worst, estimate.errors.back());
    if (change * std::min(q, 1.0) > estimate.predicted) {
      estimate.predicted = change * std::min(q, 1.0);
      estimate.contraction = q;
    }
    estimate.gain_below_floor |= floors.gain_is_below(time, sketch);
  }
  return estimate;
}

ErrorEstimate basis_estimate(const Trial& trial, const Accuracy& accuracy) {
  return estimate_error(trial.current, trial.invariant ? trial.current : trial.smaller, accuracy,
                        trial.invariant ? kInfinity : trial.error_before);
}

double BasisError::error(const Trial& trial, const Accuracy& accuracy) const {
  return basis_estimate(trial, accuracy).worst;
}

}  // namespace pdre
