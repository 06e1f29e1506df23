#include "solvers/projection/samples.hpp"

#include <algorithm>
#include <cmath>

#include "dense/factor.hpp"
#include "dense/random.hpp"
#include "reduced/flow.hpp"

namespace pdre {
namespace {

// Returns the error that fast truncation may cause.
double fill(Samples& samples) {
  const ReducedEquation& equation = samples.projection.model.equation;
  const Gauge gauge(samples.projection);
  ExactIntegrator integrator(equation, 0, equation.Z0, samples.times, samples.truncation);
  for (std::size_t i = 0; i < samples.times.size(); ++i) {
    const Matrix& z = samples.factors.emplace_back(integrator.next());
    // Spurious unstable modes make the flow crawl, and a larger basis is the cure.
    constexpr double kMostOperationsPerSample = 40;
    if (samples.projection.defect.rows() > 0 &&
        integrator.operations() >
            kMostOperationsPerSample * static_cast<double>(samples.times.size())) {
      throw Breakdown("the projected equation is too unstable");
    }
    Sketch sketch = gauge.of_factor(z);
    if (!std::isfinite(norm(sketch.x))) throw Breakdown("the solution overflows");
    const double size = norm(z);
    samples.residuals.push_back(
        size > 1e-140 ? norm(samples.projection.defect * z * tr(z)) / (size * size) : 0);
    samples.sketches.push_back(std::move(sketch));
  }
  return kEpsilon * integrator.amplification();
}

void perturb(Matrix& a, int seed) {
  std::vector<double> row_sizes(a.rows()), column_sizes(a.cols());
  for (int i = 0; i < a.rows(); ++i) row_sizes[i] = norm(rows(a, i, 1)) / std::sqrt(a.cols());
  for (int j = 0; j < a.cols(); ++j) column_sizes[j] = norm(columns(a, j, 1)) / std::sqrt(a.rows());
  for (int j = 0; j < a.cols(); ++j) {
    for (int i = 0; i < a.rows(); ++i) {
      // An exact zero comes from structure, which rounding respects.
      if (a(i, j) == 0) continue;
      const double size = std::abs(a(i, j)) + std::sqrt(row_sizes[i]) * std::sqrt(column_sizes[j]);
      a(i, j) += 4 * kEpsilon * size * (2 * random_entry(seed, i, j) - 1);
    }
  }
}

}  // namespace

std::vector<double> sample_times(const std::vector<double>& stored_times, double fastest_rate,
                                 bool starts_at_zero) {
  constexpr double kSame = 1e-9, kMostEarlyOctaves = 27;
  const double first = stored_times.at(1);
  // On a uniform grid the strides are powers of two, which the flow takes in one operation.
  const auto after = [&](double t) {
    if (starts_at_zero && t < first) return std::min(8 * t, t < first / 2 ? first / 2 : first);
    return t + std::ldexp(first, std::ilogb(t / first * (1 + kSame)) - 2);
  };
  const double octaves = std::clamp(std::log2(first * fastest_rate), 3.0, kMostEarlyOctaves);
  std::vector<double> times{std::ldexp(first, -static_cast<int>(octaves))};
  for (std::size_t i = 1; i < stored_times.size(); ++i) {
    const double stored = stored_times[i];
    const bool fills_gaps = i == 1 || !starts_at_zero;
    while (fills_gaps && after(times.back()) < stored * (1 - kSame))
      times.push_back(after(times.back()));
    if (i == 1 || i + 1 == stored_times.size() || stored >= after(times.back()) * (1 - kSame)) {
      times.push_back(stored);
    }
  }
  return times;
}

Samples take_samples(Projection projection, const std::vector<double>& times, double rtol,
                     Truncation truncation) {
  const PhaseTimer timer(Phase::reduced);
  Samples samples;
  samples.projection = std::move(projection);
  samples.times = times;
  samples.truncation = truncation;
  try {
    if (fill(samples) > 1e-3 * rtol && truncation == Truncation::fast) {
      return take_samples(std::move(samples.projection), times, rtol, Truncation::careful);
    }
  } catch (const Breakdown&) {
    samples.sketches.clear();
  }
  return samples;
}

Projection with_rounding_errors(Projection projection) {
  ReducedEquation& equation = projection.model.equation;
  int seed = 30;
  for (Matrix* a : {&equation.A, &equation.B, &equation.C, &equation.Z0}) perturb(*a, ++seed);
  return projection;
}

Yardstick::Yardstick(const Samples& samples, double first_stored_time, double rtol, double noise)
    : first_stored_time_(first_stored_time), noise_over_rtol_(noise / rtol) {
  for (std::size_t i = 0; i < samples.sketches.size(); ++i) {
    if (samples.times[i] < first_stored_time) continue;
    const Sketch& sketch = samples.sketches[i];
    const SizeFloors sizes{norm(sketch.x), norm(sketch.xb), norm(sketch.gain)};
    if (samples.times[i] == first_stored_time) first_ = sizes;
    peak_ = {0, std::max(peak_.xb, sizes.xb), std::max(peak_.gain, sizes.gain)};
    gain_vanishes_ = gain_vanishes_ && sketch.visibility < 50 * kEpsilon;
  }
}

SizeFloors Yardstick::floors(double time, const Sketch& sketch) const {
  SizeFloors floors = time > 0 && time < first_stored_time_ ? first_ : SizeFloors();
  const auto rounding = [&](const Matrix& gain, double peak) {
    if (gain_vanishes_) return kInfinity;
    if (sketch.visibility == 0) return peak;
    return std::min(peak, noise_over_rtol_ * norm(gain) / sketch.visibility);
  };
  floors.xb = std::max(floors.xb, rounding(sketch.xb, peak_.xb));
  floors.gain = std::max(floors.gain, rounding(sketch.gain, peak_.gain));
  return floors;
}

}  // namespace pdre
