#include "solvers/projection/compression.hpp"

#include <algorithm>
#include <cmath>

#include "dense/factor.hpp"

namespace pdre {
namespace {

// The directions in which some sample is large come first.
Matrix ranked_directions(const std::vector<const Matrix*>& factors, int size) {
  Matrix sum(size, size);
  for (const Matrix* z : factors) {
    const double weight = norm(*z);
    if (weight > 1e-140) add_scaled(sum, 1, outer((1 / weight) * *z));
  }
  return symmetric_eigen(std::move(sum)).vectors;
}

// With the inputs in its range, P loses of the gain only what it loses of the range of Y.
Matrix leading_with_inputs(const Matrix& directions, int count, const Matrix& inputs) {
  const View rest = columns(directions, count, directions.cols() - count);
  Matrix unit = inputs;
  std::vector<double> factors(unit.cols());
  for (int j = 0; j < unit.cols(); ++j) {
    const double size = norm(columns(unit, j, 1));
    factors[j] = size > 0 ? 1 / size : 0;
  }
  scale_columns(unit, factors);
  return beside(columns(directions, 0, count), rest * orthonormal_range(tr(rest) * unit, kEpsilon));
}

}  // namespace

Matrix compression_for(const Samples& samples, const Accuracy& accuracy, double early_error,
                       const std::vector<Matrix>& others) {
  const PhaseTimer timer(Phase::reduced);
  const int k = samples.projection.size();
  std::vector<const Matrix*> factors;
  factors.reserve(samples.factors.size() + others.size() + 1);
  for (const Matrix& z : samples.factors) factors.push_back(&z);
  for (const Matrix& z : others) factors.push_back(&z);
  factors.push_back(&samples.projection.model.equation.Z0);
  const Matrix directions = ranked_directions(factors, k);
  const Gauge gauge(samples.projection, 4);
  const Yardstick yardstick = accuracy.yardstick(samples);

  int count = 0;
  Matrix p = leading_with_inputs(directions, count, samples.projection.model.B);
  for (auto i = static_cast<int>(factors.size()) - 1; i >= 0; --i) {
    const Sketch whole = gauge.of_factor(*factors[i]);
    const double time = i < static_cast<int>(samples.times.size()) ? samples.times[i] : kInfinity;
    // The unsampled times need a margin. Early times need not be kept better than they are known.
    const double allowed = std::max(0.4 * kCompressionShare * accuracy.rtol,
                                    accuracy.counts(time) ? 0 : 0.5 * early_error);
    const auto keeps = [&](const Matrix& candidate) {
      const Deviation lost =
          deviation(whole, gauge.of_factor(*factors[i], candidate), yardstick.floors(time, whole));
      return std::max(lost.x, lost.gain) <= allowed;
    };
    while (p.cols() < k && !keeps(p)) {
      count = std::min(k, count + std::max(1, k / 50));
      p = leading_with_inputs(directions, count, samples.projection.model.B);
    }
  }
  return p.cols() < k ? p : identity(k);
}

}  // namespace pdre
