// With the residuals r and r' of the two shifted systems, the JointModel errs by rᵀE (z − 𝒜)⁻¹r'.

#include "design/basis_test.hpp"

#include <algorithm>
#include <cmath>

#include "design/joint_model.hpp"

namespace pdre {
namespace {

std::vector<double> residual_norms(const PortModel& model, const PortModel::Points& points) {
  return column_norms(
      tr(Modes(model.schur).residuals(points, model.defect, model.start, Modes::Fit::galerkin)));
}

}  // namespace

PortModel::Points telling_points(const PortModel& of_outputs, const PortModel& of_inputs,
                                 const Rates& rates) {
  // The ports may lie in modes beyond a gap, as far as the small models can tell those apart. The
  // power method underestimates by less than 2.
  const double resolved = of_outputs.slow_rate / (1e3 * kEpsilon);
  const double highest = 2 * std::clamp(resolved, rates.bulk, rates.fastest);
  std::vector<double> frequencies;
  for (const PortModel* model : {&of_outputs, &of_inputs}) {
    const std::vector<double> own = Modes(model->schur).telling_frequencies(highest, model->axis);
    frequencies.insert(frequencies.end(), own.begin(), own.end());
  }
  std::ranges::sort(frequencies);
  // Most are in both lists, and a resonance is as wide as its decay.
  const double same = 0.1 * std::min(of_outputs.slowest_decay(), of_inputs.slowest_decay());
  PortModel::Points points;
  double last = -kInfinity;
  for (const double frequency : frequencies) {
    const Modes::Complex point = of_outputs.axis.eigenvalue({0, frequency});
    if (frequency - last <= std::min(same, 0.1 * frequency) ||
        of_outputs.is_near_marginal_mode(point) || of_inputs.is_near_marginal_mode(point))
      continue;
    points.push_back(point);
    last = frequency;
  }
  return points;
}

BasisTest::BasisTest(const PortModel& of_outputs, const PortModel& of_inputs, double pairing,
                     const Spectrum& spectrum, HiddenModes hidden)
    : error(0),
      state_residual(0),
      kept_residual(std::max(of_outputs.kept_residual, of_inputs.kept_residual)),
      slowest_decay(std::min(of_outputs.slowest_decay(), of_inputs.slowest_decay())),
      marginal_modes(std::min(of_outputs.kept, static_cast<int>(of_outputs.marginal.size()))) {
  // The peaks are only sampled.
  constexpr double kMargin = 2;
  const TimeAxis& axis = of_outputs.axis;
  const PortModel::Points points = telling_points(of_outputs, of_inputs, spectrum.rates);
  if (points.empty()) return;
  peak =
      largest_gain(Modes(of_outputs.schur).transfer(points, of_outputs.start, tr(of_outputs.seen)));

  // If the inputs never reach the outputs, the error must end somewhere.
  if (peak == 0) {
    peak =
        kEpsilon * norm(of_outputs.start) * pairing * norm(of_inputs.start) / spectrum.rates.bulk;
  }

  const std::vector<double> left = residual_norms(of_outputs, points),
                            right = residual_norms(of_inputs, points);
  state_residual =
      std::fmax(std::fmax(left[0] / norm(of_outputs.start), 0), right[0] / norm(of_inputs.start));
  const double decay = std::min({hidden.decay, slowest_decay / 2, spectrum.rates.bulk});
  for (std::size_t i = 0; i < points.size(); ++i) {
    const double distance = std::max(axis.discrete ? -std::expm1(-decay) : decay, 0.0);
    const double in_range = spectrum.range.distance(axis.exponent(points[i]).imag());
    // (z − 𝒜)⁻¹(σ − 𝒜) = 1 + (σ − z)(z − 𝒜)⁻¹.
    const double resolvent = 1 / std::max(distance / hidden.amplification, in_range) +
                             1 / std::abs(points[i] - of_inputs.defect.pole);
    if (left[i] > 0 && right[i] > 0)
      error = std::max(error, kMargin * left[i] * pairing * resolvent * right[i]);
  }
}

}  // namespace pdre
