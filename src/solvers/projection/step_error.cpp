#include "solvers/projection/step_error.hpp"

#include <algorithm>

#include "solvers/projection/basis_error.hpp"

namespace pdre {
namespace {

// The steps get a third of the tolerance. Ten thousand times below it they err by rounding.
constexpr double kShare = 0.3, kLeastShare = 1e-4;

}  // namespace

// Their error would pass for that of the basis, which then rises near the tolerance, or for that of
// rounding.
bool StepError::measure(Trial& trial, const Assessment& so_far) {
  Accuracy& accuracy = trial.accuracy;
  const bool rises =
      so_far.error > trial.error_before && so_far.predicted < 100 * accuracy.step_rtol;
  if (serial_ == trial.serial || !trial.current.solved() ||
      !(rises || so_far.lasting_error > accuracy.rtol / 2))
    return false;
  const double first = accuracy.step_rtol;
  change_ = 0;
  double change_before = kInfinity;
  while (const std::optional<double> finer = trial.dynamics->finer_steps(accuracy.step_rtol)) {
    if (accuracy.step_rtol <= kLeastShare * accuracy.rtol) break;
    const double coarse = std::exchange(accuracy.step_rtol, *finer);
    Samples better = trial.sample(trial.current.projection, trial.times);
    const double change = estimate_error(better, trial.current, accuracy).worst;
    if (!better.solved() || change <= kShare * accuracy.rtol) {
      accuracy.step_rtol = coarse;
      if (better.solved()) change_ = change;
      break;
    }
    // Changes that do not fall with the steps are noise, which the finer ones have too.
    change_ =
        change * std::clamp(change / std::exchange(change_before, change), *finer / coarse, 1.0);
    trial.current = std::move(better);
  }
  if (accuracy.step_rtol < first) {
    if (trial.smaller.solved()) trial.smaller = trial.sample(trial.smaller.projection, trial.times);
    ++trial.serial;
  }
  serial_ = trial.serial;
  return change_ > 0;
}

}  // namespace pdre
