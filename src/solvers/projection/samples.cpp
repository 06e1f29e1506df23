#include "solvers/projection/samples.hpp"

#include <algorithm>
#include <cmath>

#include "dense/factor.hpp"
#include "dense/huge_pages.hpp"

namespace pdre {
namespace {

void fill(Samples& samples, const Dynamics& dynamics, const IntegrationHints& hints) {
  const Projection& projection = samples.projection;
  expect_allocation(sizeof(double) * samples.size * samples.size * samples.times.size());
  const auto integration = dynamics.integrate(projection.model.equation, samples.times, hints);
  const double stretch =
      std::pow(norm(projection.state_sketch), 2) / std::max(projection.size(), 1);
  double cancellation = 1, fall = 1, peak = std::pow(norm(projection.model.equation.Z0), 2);
  Follower x(copy(tr(projection.state_sketch)));
  for (std::size_t i = 0; i < samples.times.size(); ++i) {
    const Value& y = samples.values.emplace_back(integration->next());
    Sketch sketch = sketch_of(y, projection, x(y).whole());
    if (!std::isfinite(norm(sketch.x) + sketch.size)) throw Breakdown("the solution overflows");
    const bool nonzero = sketch.size > 1e-280;
    samples.residuals.push_back(nonzero ? projection.residual(y, samples.times[i]) / sketch.size
                                        : 0);
    if (nonzero && !sketch.x.empty())
      cancellation = std::max(cancellation, stretch * sketch.size / norm(sketch.x));
    peak = std::max(peak, sketch.size);
    if (nonzero) fall = std::max(fall, peak / sketch.size);
    samples.sketches.push_back(std::move(sketch));
  }
  samples.amplification = cancellation * integration->amplification();
  samples.fall = cancellation * fall;
  samples.proven_amplification = integration->proven_amplification();
  samples.known = integration->known();
}

}  // namespace

double Samples::peak_gain() const {
  double peak = 0;
  for (const Value& y : values) peak = std::max(peak, y.gain ? norm(y.gain->value) : 0);
  return peak;
}

Samples take_samples(Projection projection, const Dynamics& dynamics,
                     const std::vector<double>& times, double rtol, IntegrationHints hints) {
  const PhaseTimer timer(Phase::reduced);
  hints.rounding = projection.rounding;
  hints.tabulates = false;
  hints.slow_scale = projection.slow_scale;
  hints.quit_if_unstable = projection.defect.rows.rows() > 0;
  if (hints.rounding == Rounding::entrywise) hints.truncation = Truncation::careful;
  Samples samples{
      .projection = std::move(projection), .times = times, .truncation = hints.truncation};
  try {
    fill(samples, dynamics, hints);
  } catch (const Breakdown&) {
    samples.sketches.clear();
    return samples;
  }
  // Only factors are truncated. Less than this is left to the estimate of the rounding errors.
  if (hints.truncation == Truncation::careful || !samples.values.back().factor_part() ||
      samples.truncation_error() <= rtol)
    return samples;
  hints.truncation = Truncation::careful;
  return take_samples(std::move(samples.projection), dynamics, times, rtol, hints);
}

Matrices packed(const Samples& samples) {
  Matrices message{{{1.0 * samples.size}}, as_row(samples.times), as_row(samples.residuals)};
  for (const auto& [x, xb, gain, size, visibility, cost, sensitivity, disturbed] : samples.sketches)
    message.insert(message.end(),
                   {x, xb, gain, cost, disturbed, {{size, visibility, sensitivity}}});
  return message;
}

Samples unpacked_samples(Matrices message) {
  Samples samples{.projection = {},
                  .times = entries_of(message[1]),
                  .size = static_cast<int>(message[0](0, 0)),
                  .residuals = entries_of(message[2])};
  for (auto part = message.begin() + 3; part != message.end(); part += 6) {
    const Matrix& numbers = part[5];
    samples.sketches.push_back({std::move(part[0]), std::move(part[1]), std::move(part[2]),
                                numbers(0, 0), numbers(0, 1), std::move(part[3]), numbers(0, 2),
                                std::move(part[4])});
  }
  return samples;
}

ErrorFloors::ErrorFloors(const Samples& samples, const Accuracy& accuracy)
    : accuracy_(accuracy),
      projection_(samples.projection),
      from_zero_(projection_.model.equation.Z0.cols() == 0) {
  // Where each entry is known to its own rounding, only zero is lost in the noise.
  const bool mixed = samples.projection.rounding == Rounding::normwise;
  const double unseen = mixed ? std::min(accuracy.noise, Accuracy::kSureNoise) / 2 : 0;
  for (std::size_t i = 0; i < samples.sketches.size(); ++i) {
    if (samples.times[i] < accuracy.first_stored_time) continue;
    const Sketch& sketch = samples.sketches[i];
    const Sizes sizes = sizes_of(sketch);
    if (samples.times[i] == accuracy.first_stored_time) {
      first_ = sizes;
      first_size_ = sketch.size;
    }
    peak_ = {0, std::max(peak_.xb, sizes.xb), std::max(peak_.gain, sizes.gain)};
    gain_vanishes_ &= sketch.visibility <= unseen;
  }
}

// A gain may begin far below X, until a signal has travelled from B to C. Before the first stored
// time it is therefore held to no less than the part of X that it is at that time.
Sizes ErrorFloors::at(double time, const Sketch& sketch) const {
  Sizes floors;
  if (time > 0 && time < accuracy_.first_stored_time && first_size_ > 0) {
    const double share =
        std::min(sketch.size / first_size_, from_zero_ ? time / accuracy_.first_stored_time : 1);
    floors = {0, share * first_.xb, share * first_.gain};
    // An oscillation adds up to 1/(ωt) of X. To follow those of a penalty would take all its modes.
    constexpr double kFirstMoments = 1e-3;
    if (time < kFirstMoments * accuracy_.first_stored_time)
      floors.x = norm(sketch.x) / (accuracy_.ringing * time) / accuracy_.rtol;
  }
  const auto rounding = [&](const Matrix& gain, double peak) {
    if (gain_vanishes_) return kInfinity;
    if (sketch.visibility == 0) return peak;
    return std::clamp(accuracy_.noise / accuracy_.rtol * norm(gain) / sketch.visibility,
                      projection_.target->least_gain(peak), peak);
  };
  floors.xb = std::max(floors.xb, rounding(sketch.xb, peak_.xb));
  floors.gain = std::max(floors.gain, rounding(sketch.gain, peak_.gain));
  return floors;
}

// The user's coordinates stretch it as they stretch the columns of the basis.
double ErrorFloors::error_of_any(double time, const Sketch& sketch, double error) const {
  if (error <= kUnderflow) return 0;
  // Without X nothing else would hold a vanishing gain to anything.
  if (gain_vanishes_ && sketch.x.empty() && projection_.input_norm > 0)
    return error / sketch.size * accuracy_.rtol / accuracy_.noise;
  const auto stretch = [](const Matrix& of_basis) {
    return norm1(of_basis) / std::sqrt(of_basis.rows());
  };
  const double state = stretch(projection_.state_sketch), gain = stretch(projection_.gain_sketch);
  const Sizes sizes = sizes_of(sketch, at(time, sketch));
  const double of_x = sketch.x.empty() ? 0 : error * state * state / sizes.x;
  if (projection_.input_norm == 0) return of_x;
  const double amplified_error = error * sketch.sensitivity;
  return std::max({of_x, amplified_error * state * projection_.input_norm / sizes.xb,
                   amplified_error * gain * projection_.gain_input_norm / sizes.gain});
}

bool ErrorFloors::gain_is_below(double time, const Sketch& sketch) const {
  return time >= accuracy_.first_stored_time && sketch.visibility > 0 &&
         std::max(norm(sketch.xb), projection_.target->least_gain(peak_.xb)) < at(time, sketch).xb;
}

}  // namespace pdre
