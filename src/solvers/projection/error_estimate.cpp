#include "solvers/projection/error_estimate.hpp"

#include <algorithm>
#include <cmath>

#include "dense/modes.hpp"

namespace pdre {
namespace {

// A product with A, and the Gram–Schmidt before it, leave some hundred roundings in the defect.
double residual_noise(const Samples& samples) {
  const Matrix& a = samples.projection.model.equation.A;
  return 500 * kEpsilon * norm(a) / std::sqrt(a.rows() + 1);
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

double largest_contribution(const HiddenWeights& weights, double time) {
  double most = 0;
  for (std::size_t i = 0; i < weights.decays.size(); ++i) {
    const double rate = 2 * weights.decays[i];
    const double lifetime = weights.step + (rate == 0 ? time : std::expm1(rate * time) / rate);
    const double remaining = rate == 0 ? 1 : std::exp(rate * time);
    most = std::max(most, std::pow(weights.in_outputs[i], 2) * lifetime +
                              std::pow(weights.in_initial[i], 2) * remaining);
  }
  return most;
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
                             const Accuracy& accuracy) {
  if (!current.solved() || !previous.solved()) return {};
  ErrorEstimate estimate{.worst = 0, .early = 0, .predicted = 0};
  const ErrorFloors floors(current, accuracy);
  const bool same_basis = current.projection.size() == previous.projection.size();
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
    estimate.errors.push_back(change * (settled ? 1 : safety_factor(std::max(q, change))));
    if (time < accuracy.first_stored_time) estimate.early = std::max(estimate.early, change);
    if (!accuracy.counts(time)) continue;
    estimate.worst = std::max(estimate.worst, estimate.errors.back());
    if (change * std::min(q, 1.0) > estimate.predicted) {
      estimate.predicted = change * std::min(q, 1.0);
      estimate.contraction = q;
    }
    estimate.gain_excused |= time >= accuracy.first_stored_time && sketch.visibility > 0 &&
                             xb < held_to && (!accuracy.gain_by_peak || floors.gain_vanishes());
  }
  return estimate;
}

// A mode at z cannot weigh more in a column c than the residual of (z − 𝒜)x = c for any x. Real
// poles find the modes within 45° of the negative axis about as fast as those on it, so those are
// left to the comparison of bases.
HiddenWeights hidden_weights(const Projection& projection, const NumericalRange& range, double line,
                             double fastest_rate) {
  if (projection.defect.rows() == 0) return {};
  const PhaseTimer timer(Phase::reduced);
  const ReducedEquation& equation = projection.model.equation;
  const Modes modes(tr(equation.A));
  HiddenWeights weights{.step = range.axis.discrete ? 1.0 : 0};
  std::vector<Modes::Complex> points;
  for (const double frequency :
       modes.telling_frequencies(std::min(range.height, 2 * fastest_rate), range.axis)) {
    const double decay = std::min(range.abscissa(frequency), line);
    if (frequency > 0 && decay < std::min(line, 0.0) - frequency) continue;
    weights.decays.push_back(decay);
    points.push_back(range.axis.eigenvalue({line, frequency}));
  }
  Matrix ct = copy(tr(equation.C));
  for (int i = 0; i < equation.C_terms.count(); ++i) ct = beside(ct, tr(equation.C_terms.term(i)));
  const int outputs = ct.cols();
  const Matrix residuals =
      modes.residuals(points, projection.defect, beside(ct, equation.Z0), Modes::Fit::minimal);
  for (int i = 0; i < residuals.rows(); ++i) {
    weights.in_outputs.push_back(norm(part(residuals, i, 0, 1, outputs)));
    weights.in_initial.push_back(norm(part(residuals, i, outputs, 1, equation.Z0.cols())));
  }
  return weights;
}

// Feedback only lowers X, so such a mode adds no more than it would to the Lyapunov equation. The
// user's coordinates stretch it as they stretch the columns of the basis, which have a part in it.
double hidden_mode_error(const Samples& samples, const HiddenWeights& weights,
                         const Accuracy& accuracy) {
  const Projection& projection = samples.projection;
  const double state = norm1(projection.state_sketch) / std::sqrt(projection.state_sketch.rows());
  const double gain = norm1(projection.gain_sketch) / std::sqrt(projection.gain_sketch.rows());
  const ErrorFloors floors(samples, accuracy);
  double worst = 0;
  for (std::size_t i = 0; i < samples.times.size(); ++i) {
    const double time = samples.times[i], error = largest_contribution(weights, time);
    if (!accuracy.counts(time) || error <= 1e-270) continue;
    const Sizes sizes = sizes_of(samples.sketches[i], floors.at(time, samples.sketches[i]));
    worst = std::max(worst, error * state * state / sizes.x);
    if (projection.input_norm == 0) continue;
    const double felt = error * samples.sketches[i].sensitivity;
    worst = std::max({worst, felt * state * projection.input_norm / sizes.xb,
                      felt * gain * projection.gain_input_norm / sizes.gain});
  }
  return worst;
}

// They live for 1/rate. In that time their outputs add up with all the others, and their part of X0
// changes the feedback.
double left_out_error(const Samples& samples, const Accuracy& accuracy) {
  const Projection& projection = samples.projection;
  const auto& [rate, initial, inputs, state, gain, seen] = projection.left_out;
  if (rate == kInfinity) return 0;
  const ReducedEquation& equation = projection.model.equation;
  // An error of the gain acts on the slow modes for as long as they last. A penalty has this many
  // digits to spare, and a narrower gap can do with the plain basis.
  constexpr double kFeedbackMargin = 1e3;
  // X lacks at most (c (k + c)ᵀ + k cᵀ)/rate, where k is the part of the outputs that is kept.
  const Matrix kept = projection.state_sketch * tr(equation.C);
  const Matrix all_seen = equation.C * projection.model.B + seen;
  const Matrix weight = outer(projection.input_scaling);
  const Sizes lost{norm(state * tr(kept + state)) + norm(kept * tr(state)),
                   norm(state * all_seen) + norm(kept * seen),
                   norm(gain * all_seen * weight) +
                       norm(projection.gain_sketch * tr(equation.C) * seen * weight)};
  const ErrorFloors floors(samples, accuracy);
  double worst = 0;
  for (std::size_t i = 0; i < samples.times.size(); ++i) {
    if (!accuracy.counts(samples.times[i])) continue;
    const Sizes sizes =
        sizes_of(samples.sketches[i], floors.at(samples.times[i], samples.sketches[i]));
    for (const double share : {lost.x / sizes.x, lost.xb / sizes.xb, lost.gain / sizes.gain}) {
      worst = std::fmax(worst, kFeedbackMargin * share / rate);
    }
  }
  return worst +
         initial * inputs * (2 * norm(tr(equation.B) * equation.Z0) + initial * inputs) / rate;
}

}  // namespace pdre
