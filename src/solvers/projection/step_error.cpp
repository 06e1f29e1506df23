#include "solvers/projection/step_error.hpp"

#include <algorithm>
#include <cmath>

#include "core/text.hpp"
#include "solvers/projection/basis_error.hpp"

namespace pdre {
namespace {

// The steps get a third of the tolerance. Ten thousand times below it they err by rounding.
constexpr double kShare = 0.3, kLeastShare = 1e-4;
// Steps that lose an oscillation altogether may not do better at once.
constexpr double kResolved = 0.1;
constexpr double kLeap = 30;

}  // namespace

// A mode whose part of Y grows by a factor has had the weight 1/√factor in C and Z0, and a
// projection changes each weight by ε.
std::string growth_from_rounding(const Samples& samples, double rtol) {
  const double growth = std::sqrt(samples.proven_amplification);
  if (samples.projection.rounding != Rounding::normwise ||
      !(kEpsilon * growth > std::max(rtol, Accuracy::kSureNoise)))
    return {};
  return formatted(
      "%s by a factor of %.0e or more, so rounding errors decide the result. Give it a weight, or "
      "shorten the horizon",
      kFaintGrowth, growth);
}

// Their error would pass for that of the basis, which then rises near the tolerance, or for that of
// rounding.
bool StepError::measure(Trial& trial, const Assessment& so_far) {
  Accuracy& accuracy = trial.accuracy;
  const auto rounding_outgrows_tolerance = [&] {
    return !growth_from_rounding(trial.current, accuracy.rtol).empty();
  };
  const bool amplified = kEpsilon * trial.current.proven_amplification > accuracy.rtol;
  const bool rises = so_far.error > trial.error_before &&
                     (so_far.predicted < 100 * accuracy.step_rtol || amplified);
  if (serial_ == trial.serial || !trial.current.solved() ||
      !(rises || so_far.lasting_error > accuracy.rtol / 2 || rounding_outgrows_tolerance()))
    return false;
  const double first = accuracy.step_rtol;
  // Their noise also keeps the residual from falling, and then counts with its safety factor.
  const double harmless = (rises ? 1 / safety_factor(1) : kShare) * accuracy.rtol;
  change_ = 0;
  double change_before = kInfinity;
  while (const std::optional<double> finer = trial.dynamics->finer_steps(accuracy.step_rtol)) {
    if (accuracy.step_rtol <= kLeastShare * accuracy.rtol || rounding_outgrows_tolerance()) break;
    const double coarse = std::exchange(accuracy.step_rtol, *finer);
    Samples better = trial.sample(trial.current.projection, trial.times);
    const double change = estimate_error(better, trial.current, accuracy).worst;
    // Changes that do not fall with the steps are noise, which the finer ones have too. One that
    // leaps comes from a step that the coarser tolerances had in common.
    const bool noise =
        change > change_before / 2 && change < kLeap * change_before && change_before < kResolved;
    if (!better.solved() || change <= harmless || noise) {
      accuracy.step_rtol = coarse;
      if (better.solved()) change_ = change;
      break;
    }
    change_ =
        change * std::clamp(change / std::exchange(change_before, change), *finer / coarse, 1.0);
    trial.current = std::move(better);
  }
  if (rounding_outgrows_tolerance()) {
    accuracy.step_rtol = first;
    change_ = std::max({kEpsilon * std::sqrt(trial.current.proven_amplification), so_far.error,
                        basis_estimate(trial, accuracy).worst});
  } else if (accuracy.step_rtol < first) {
    trial.follow_current();
  }
  serial_ = trial.serial;
  return change_ > 0;
}

}  // namespace pdre
