#include "solvers/projection/error_estimate.hpp"

#include <algorithm>
#include <cmath>

namespace pdre {
namespace {

// Errors in X·B relative to ‖X‖‖B‖: those that rounding always causes, and those that it may.
constexpr double kSureNoise = 100 * kEpsilon;
constexpr double kPossibleNoise = 1e-11;

constexpr double kExhaustedResidual = 1e-13;
constexpr double kLargestDistrust = 1e3;

// If the error falls like the residual, by the factor q, a change d leaves an error of d·q/(1 − q).
// So a solution that stands still while its residual does too is not believed. The two fall alike
// only roughly, hence the margin and the floor. q = 0 stands for a residual at rounding level.
double distrust(double q) {
  constexpr double kMargin = 3, kLeast = 0.4;
  if (q == 0) return 1;
  return q < 1 ? std::clamp(kMargin * q / (1 - q), kLeast, kLargestDistrust) : kLargestDistrust;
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

// A lightly damped mode that neither basis holds is lumped with damped ones in both, so their
// difference misses it. But it cannot weigh more in C than the residual shows, or more in X0 than
// the change at the early times shows. This is the error that it would then cause in the long run.
double hidden_error(const Samples& samples, std::size_t index, double change, double rtol) {
  constexpr double kResidualShare = 0.03, kSmallestChange = 1e-11;
  const double size = std::pow(norm(samples.factors[index]), 2), time = samples.times[index];
  if (size == 0) return 0;
  const double supply = std::pow(norm(samples.projection.model.equation.C), 2) * time / size + 1;
  const double weight = samples.residuals[index] * time / supply;
  double smallest = size;
  for (std::size_t later = index; later < samples.times.size(); ++later) {
    smallest = std::min(smallest, std::pow(norm(samples.factors[later]), 2));
  }
  const double growth = std::min(std::sqrt(size / smallest), rtol / kSmallestChange);
  return std::max({weight * weight * supply, kResidualShare * weight, growth * change});
}

}  // namespace

Yardstick Accuracy::yardstick(const Samples& samples) const {
  return {samples, first_stored_time, rtol, kSureNoise};
}

ErrorEstimate estimate_error(const Samples& current, const Samples& previous,
                             const Accuracy& accuracy) {
  ErrorEstimate estimate;
  if (!current.solved() || !previous.solved()) return estimate;
  const Yardstick strict = accuracy.yardstick(current);
  const Yardstick generous(current, accuracy.first_stored_time, accuracy.rtol, kPossibleNoise);
  const ReducedEquation& equation = current.projection.model.equation;
  const double exhausted = kExhaustedResidual * norm(equation.A) / std::sqrt(equation.size() + 1);
  const bool may_miss_b = accuracy.local_basis && strict.gain_vanishes();

  estimate.worst = estimate.early = estimate.worst_beyond_rounding = estimate.predicted = 0;
  estimate.residual_exhausted = true;
  for (std::size_t i = 0; i < current.times.size(); ++i) {
    const Sketch& sketch = current.sketches[i];
    const bool settled = current.residuals[i] <= exhausted;
    const double q = settled ? 0 : recent_residual(current, i) / recent_residual(previous, i);
    const auto error_by = [&](const Yardstick& yardstick, double noise) {
      const SizeFloors floors = yardstick.floors(current.times[i], sketch);
      const Deviation change = deviation(sketch, previous.sketches[i], floors);
      // Both solutions share the rounding errors of V, which their difference cannot show.
      const double xb = norm(sketch.xb);
      const double shared = xb > 0 ? xb / std::max(xb, floors.xb) / sketch.visibility : 1;
      return std::max({change.x * (may_miss_b ? accuracy.rtol / noise : 1), change.x, change.gain,
                       4 * kEpsilon * std::max(shared, 1.0)});
    };
    const double change = error_by(strict, kSureNoise);
    estimate.errors.push_back(change * distrust(q));
    if (current.times[i] < accuracy.first_stored_time) {
      estimate.early = std::max(estimate.early, change);
    }
    if (!accuracy.counts(current.times[i])) continue;
    const double hidden =
        accuracy.may_oscillate && !settled
            ? hidden_error(current, i, change * std::min(distrust(q), 1.0), accuracy.rtol)
            : 0;
    estimate.worst = std::max({estimate.worst, estimate.errors.back(), hidden});
    estimate.worst_beyond_rounding =
        std::max(estimate.worst_beyond_rounding, error_by(generous, kPossibleNoise) * distrust(q));
    const double predicted = std::max(change * std::min(q, 1.0), hidden);
    if (predicted > estimate.predicted) {
      estimate.predicted = predicted;
      estimate.contraction = q;
    }
    estimate.residual_exhausted =
        estimate.residual_exhausted && current.residuals[i] <= 100 * exhausted;
    const auto excused_by = [&](const Yardstick& yardstick) {
      return current.times[i] >= accuracy.first_stored_time && sketch.visibility > 0 &&
             norm(sketch.xb) < yardstick.floors(current.times[i], sketch).xb;
    };
    estimate.gain_excused |= excused_by(strict);
    estimate.gain_excused_beyond_rounding |= excused_by(generous);
  }
  return estimate;
}

}  // namespace pdre
