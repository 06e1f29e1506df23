#include "solvers/projection/rounding_error.hpp"

#include <algorithm>
#include <cmath>

#include "dense/factor.hpp"
#include "solvers/projection/basis_error.hpp"

namespace pdre {
namespace {

// One random trial may fall short of the true error by a factor of ten. So below this share of the
// error it does not matter.
constexpr double kNegligibleShare = 0.03;
// A trial on a smaller basis stands for a larger one, if its error may have grown with this power
// of the columns: 30 times for a fifth more.
constexpr double kGrowthPower = 19;
// From this multiple of the tolerance on, a basis has about three quarters of its final columns.
constexpr double kNearlyConverged = 10;

// Errors of the size of ‖A‖ act while they last, and nothing is taken to amplify them more than it
// does Y.
double bound_on_rounding(const Samples& samples) {
  const Matrix& a = samples.projection.model.equation.A;
  const double rate = norm(a) / std::sqrt(a.rows() + 1);
  return (kEpsilon * (1 + rate * samples.times.back()) + samples.projection.solve_error) *
             samples.amplification +
         kEpsilon * samples.fall;
}

// How many of the first samples may be spoiled by more than `negligible`.
std::size_t samples_at_risk(const Samples& samples, double negligible) {
  const double bound = bound_on_rounding(samples);
  for (std::size_t count = samples.times.size(); count > 0; --count) {
    const double visibility = samples.sketches[count - 1].visibility;
    if (!(bound / (visibility > 0 ? std::min(visibility, 1.0) : 1) <= negligible)) return count;
  }
  return 0;
}

// The samples from `count` on are those of the trial.
Samples perturbed(const Trial& trial, std::size_t count, int variant) {
  std::optional<Projection> projection =
      unless_it_breaks_down([&] { return trial.project(variant); });
  if (!projection) return {};
  ReducedEquation& equation = projection->model.equation;
  equation = with_rounding_errors(std::move(equation), projection->rounding, variant);
  std::vector<double> times = trial.times;
  times.resize(count);
  Samples samples = trial.sample(std::move(*projection), times, variant);
  for (std::size_t i = count; i < trial.times.size() && samples.solved(); ++i) {
    samples.times.push_back(trial.times[i]);
    samples.sketches.push_back(trial.current.sketches[i]);
    samples.residuals.push_back(trial.current.residuals[i]);
  }
  return samples;
}

}  // namespace

bool RoundingError::still_harmless(const Trial& trial) const {
  const int columns = trial.current.projection.size();
  if (trial.invariant || !last_ || trial.times.size() != last_->times || columns <= last_->columns)
    return false;
  const double growth = std::pow(1.0 * columns / last_->columns, kGrowthPower) *
                        std::fmax(bound_on_rounding(trial.current) / last_->bound, 1);
  return last_->error * growth <= kNegligibleShare * trial.accuracy.rtol;
}

// It matters once the tolerance is in reach, or when the error has stopped falling. A first trial
// comes a little before, where it costs far less. One trial can be small by chance, so one that
// matters is followed by a second.
bool RoundingError::measure(Trial& trial, const Assessment& so_far) {
  const double rtol = trial.accuracy.rtol, others = so_far.error_beyond_noise;
  const bool stalls =
      so_far.error > trial.error_before / 2 && std::min(others, trial.error_before) < 1;
  // With steps that adapt it would show their error, which is never far below the tolerance.
  const bool early = !last_ && so_far.predicted <= kNearlyConverged * rtol &&
                     !trial.dynamics->finer_steps(trial.accuracy.step_rtol);
  if (serial_ == trial.serial || !trial.current.solved() || !(others <= rtol || stalls || early))
    return false;
  serial_ = trial.serial;
  perturbed_.clear();
  if (still_harmless(trial)) return false;
  const double matters = early ? rtol : std::max(rtol, others / safety_factor(1));
  const double negligible = kNegligibleShare * matters;
  const std::size_t count =
      trial.invariant ? trial.times.size() : samples_at_risk(trial.current, negligible);
  if (count == 0) return false;
  perturbed_.push_back(perturbed(trial, count, 1));
  if (trial.current.truncation == Truncation::fast && trial.current.values.back().factor_part() &&
      error(trial, trial.accuracy) > rtol / 2) {
    // Fast truncation may have been harmless on a smaller basis, and have done this.
    trial.current.truncation = Truncation::careful;
    trial.current = trial.sample(trial.current.projection, trial.times);
    trial.follow_current();
    return true;
  }
  // What rounding may do to a vanishing gain falls below its floor in the end, and needs no closer
  // look.
  const Accuracy relaxed = trial.accuracy.beyond_noise();
  if (error(trial, relaxed) > negligible) perturbed_.push_back(perturbed(trial, count, 2));
  if (matters == rtol) {
    last_ = {trial.current.projection.size(), trial.times.size(), error(trial, relaxed),
             bound_on_rounding(trial.current)};
  }
  return true;
}

double RoundingError::error(const Trial& trial, const Accuracy& accuracy) const {
  double worst = 0;
  if (serial_ != trial.serial) return worst;
  for (const Samples& other : perturbed_)
    worst = std::max(worst, estimate_error(trial.current, other, accuracy).worst);
  return worst;
}

}  // namespace pdre
