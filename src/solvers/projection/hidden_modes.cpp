#include "solvers/projection/hidden_modes.hpp"

#include <algorithm>
#include <cmath>

#include "dense/modes.hpp"

namespace pdre {
namespace {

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

// A mode at z cannot weigh more in a column c than the residual of (z − 𝒜)x = c for any x. Real
// poles find the modes within 45° of the negative axis about as fast as those on it, so those are
// left to the comparison of bases.
HiddenWeights hidden_weights(const ProjectedData& data, const NumericalRange& range,
                             const Rates& rates, double line) {
  if (data.defect.rows.rows() == 0) return {};
  const PhaseTimer timer(Phase::reduced);
  const Modes modes(data.h);
  HiddenWeights weights{.step = range.axis.discrete ? 1.0 : 0};
  std::vector<Modes::Complex> points;
  // The power method underestimates by less than the factor 2.
  for (const double frequency :
       modes.telling_frequencies(std::min(range.height, 2 * rates.bulk), range.axis)) {
    const double decay = std::min(range.abscissa(frequency), line);
    if (frequency > 0 && decay < std::min(line, 0.0) - frequency) continue;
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

// Nothing bounds how long a mode on the imaginary axis lasts.
bool HiddenModeError::measure(Trial& trial, const Assessment& /*so_far*/) {
  if (serial_ == trial.serial || !trial.current.solved() || trial.line.value_or(0) == 0)
    return false;
  serial_ = trial.serial;
  weights_ = weigh_(trial.current.projection, trial.line.value_or(0));
  return true;
}

// Feedback only lowers X, so such a mode adds no more than it would to the Lyapunov equation. The
// user's coordinates stretch it as they stretch the columns of the basis, which have a part in it.
// What it adds to a vanishing gain counts only above what rounding may.
double HiddenModeError::error(const Trial& trial, const Accuracy& accuracy) const {
  if (serial_ != trial.serial) return 0;
  const Samples& samples = trial.current;
  const Projection& projection = samples.projection;
  const double state = norm1(projection.state_sketch) / std::sqrt(projection.state_sketch.rows());
  const double gain = norm1(projection.gain_sketch) / std::sqrt(projection.gain_sketch.rows());
  const ErrorFloors floors(samples, accuracy.beyond_noise());
  double worst = 0;
  for (std::size_t i = 0; i < samples.times.size(); ++i) {
    const Sketch& sketch = samples.sketches[i];
    const double time = samples.times[i], error = largest_contribution(weights_, time);
    if (!accuracy.counts(time) || error <= kUnderflow) continue;
    const Sizes sizes = sizes_of(sketch, floors.at(time, sketch));
    if (!sketch.x.empty()) worst = std::max(worst, error * state * state / sizes.x);
    if (projection.input_norm == 0) continue;
    const double felt = error * sketch.sensitivity;
    worst = std::max({worst, felt * state * projection.input_norm / sizes.xb,
                      felt * gain * projection.gain_input_norm / sizes.gain});
  }
  return worst;
}

}  // namespace pdre
