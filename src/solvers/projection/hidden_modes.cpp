#include "solvers/projection/hidden_modes.hpp"

#include <algorithm>
#include <cmath>

#include "dense/modes.hpp"

namespace pdre {
namespace {

// A mode with the decay rate α, and the weights ρ_C in the outputs and ρ_Z0 in Z0, adds
// ρ_C²(1 − e^(−2αt))/(2α) + ρ_Z0² e^(−2αt) to the solution of the Lyapunov equation. Nor does it
// gather more than the residual gives it, which is far less until a wave has spread.
//
// A disturbance of the norm w adds w²x² to the slope of such an x, which raises it to the lesser
// root of the scalar equation, or without bound. A mode that would decide the game at half its γ
// has to be in the basis.
double largest_contribution(const HiddenWeights& weights, double time, double largest_residual,
                            double w) {
  double most = 0;
  for (std::size_t i = 0; i < weights.decays.size(); ++i) {
    const double rate = 2 * weights.decays[i];
    const double lifetime = weights.step + (rate == 0 ? time : std::expm1(rate * time) / rate);
    const double remaining = rate == 0 ? 1 : std::exp(rate * time);
    const double of_data = std::pow(weights.in_outputs[i], 2) * lifetime +
                           std::pow(weights.in_initial[i], 2) * remaining;
    const double of_residual = weights.in_residual.empty()
                                   ? kInfinity
                                   : 2 * weights.in_residual[i] * largest_residual * lifetime;
    const double x = std::fmin(of_data, of_residual);
    const double loop_gain = w > 0 && x > 0 ? 4 * x * w * w * lifetime : 0;
    most = std::max(most, loop_gain < 0.25 ? 2 * x / (1 + std::sqrt(1 - loop_gain)) : kInfinity);
  }
  return most;
}

}  // namespace

Matrices packed(const HiddenWeights& weights) {
  const auto& [decays, in_outputs, in_initial, step, frequencies, in_residual] = weights;
  return {as_row(decays), as_row(in_outputs),  as_row(in_initial),
          {{step}},       as_row(frequencies), as_row(in_residual)};
}

HiddenWeights unpacked_weights(const Matrices& message) {
  const auto list = [&](int i) { return entries_of(message.at(i)); };
  return {list(0), list(1), list(2), list(3).at(0), list(4), list(5)};
}

// A mode at z cannot weigh more in a column c than the residual of (z − 𝒜)x = c for any x. Real
// poles find the modes within 45° of the negative axis about as fast as those on it, so those are
// left to the comparison of bases. At a distance δ from the mode the weight is at most the residual
// plus δ‖x‖, so a mode shows in the residual nearby too, and points on the line suffice.
HiddenWeights hidden_weights(const ProjectedData& data, const NumericalRange& range,
                             const Rates& rates, double line) {
  if (data.defect.rows.rows() == 0) return {};
  const PhaseTimer timer(Phase::reduced);
  const Modes modes(data.h);
  HiddenWeights weights{.step = range.axis.discrete ? 1.0 : 0};
  std::vector<Modes::Complex> points;
  // The power method underestimates by less than the factor 2.
  std::vector<double> frequencies =
      modes.telling_frequencies(std::min(range.height, 2 * rates.bulk), range.axis);
  std::ranges::sort(frequencies);
  for (const double frequency : frequencies) {
    const double decay = std::min(range.abscissa(frequency), line);
    if (frequency > 0 && decay < std::min(line, 0.0) - frequency) continue;
    weights.frequencies.push_back(frequency);
    weights.decays.push_back(decay);
    points.push_back(range.axis.eigenvalue({line, frequency}));
  }
  const int outputs = data.outputs.cols();
  const Matrix residuals =
      modes.residuals(points, data.defect, beside(data.outputs, data.initial), Modes::Fit::minimal);
  for (int i = 0; i < residuals.rows(); ++i) {
    weights.in_outputs.push_back(norm(part(residuals, i, 0, 1, outputs)));
    weights.in_initial.push_back(norm(part(residuals, i, outputs, 1, data.initial.cols())));
  }
  return weights;
}

// Nothing bounds how long a mode on the imaginary axis lasts. Stable modes that drive each other
// respond more than their decay suggests, by a factor that the search for modes has measured. The
// weights change smoothly between their frequencies, so it goes to the one on either side.
bool HiddenModeError::measure(Trial& trial, const Assessment& /*so_far*/) {
  if (serial_ == trial.serial || !trial.current.solved() || !trial.modes || trial.modes->line == 0)
    return false;
  serial_ = trial.serial;
  weights_ = weigh_(trial.current.projection, trial.modes->line);
  const std::vector<double>& frequencies = weights_.frequencies;
  std::vector<double> factors(frequencies.size(), 1);
  const Matrix& peaks = trial.modes->amplifications;
  for (int j = 0; j < peaks.rows() && !factors.empty(); ++j) {
    const auto above = std::ranges::lower_bound(frequencies, peaks(j, 0)) - frequencies.begin();
    for (const auto i : {above - 1, above}) {
      double& factor = factors[std::clamp<std::ptrdiff_t>(i, 0, std::ssize(factors) - 1)];
      factor = std::max(factor, peaks(j, 1));
    }
  }
  for (std::size_t i = 0; i < factors.size(); ++i) {
    weights_.in_outputs[i] *= factors[i];
    weights_.in_initial[i] *= factors[i];
    if (!weights_.in_residual.empty()) weights_.in_residual[i] *= factors[i] * factors[i];
  }
  return true;
}

// The inputs only lower X, so such a mode adds no more than it would without them. What
// it adds to a vanishing gain counts only above what rounding may.
double HiddenModeError::error(const Trial& trial, const Accuracy& accuracy) const {
  if (serial_ != trial.serial) return 0;
  const Samples& samples = trial.current;
  const ErrorFloors floors(samples, accuracy.beyond_noise());
  // The samples show all of the residual only if they begin before any mode has moved.
  const Matrix& a = samples.projection.model.equation.A;
  const bool from_the_start = samples.times.front() * norm(a) <= std::sqrt(a.rows());
  double worst = 0, residual = from_the_start ? 0 : kInfinity;
  for (std::size_t i = 0; i < samples.times.size(); ++i) {
    for (const std::size_t j : {i, std::min(i + 1, samples.times.size() - 1)})
      residual = std::max(residual, samples.residuals[j] * samples.sketches[j].size);
    const double time = samples.times[i];
    if (time == 0 || !accuracy.counts(time)) continue;
    worst = std::max(
        worst, floors.error_of_any(time, samples.sketches[i],
                                   largest_contribution(weights_, time, residual,
                                                        samples.projection.disturbance_norm)));
  }
  return worst;
}

}  // namespace pdre
