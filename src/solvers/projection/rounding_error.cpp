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

// How many of the first samples an error of this size in Y may spoil by more than `negligible`.
std::size_t samples_at_risk(const Samples& samples, double bound, double negligible) {
  for (std::size_t count = samples.times.size(); count > 0; --count) {
    const double visibility = samples.sketches[count - 1].visibility;
    if (!(bound / (visibility > 0 ? std::min(visibility, 1.0) : 1) <= negligible)) return count;
  }
  return 0;
}

// Careful truncation is dear, and only needed where the fast one may have done harm.
Perturbation perturbation_for(const Trial& trial, double negligible) {
  const Samples& samples = trial.current;
  if (trial.invariant) return {trial.times.size(), trial.times.size()};
  const std::size_t count = samples_at_risk(samples, bound_on_rounding(samples), negligible);
  if (samples.truncation == Truncation::careful) return {count, count};
  if (samples.truncation_error() > Accuracy::kTruncationShare * trial.accuracy.rtol)
    return {trial.times.size(), trial.times.size()};
  return {count, samples_at_risk(samples, samples.truncation_error(), negligible)};
}

// The first `count` of some samples, and the others from `rest`.
Samples joined(Samples first, std::size_t count, const Samples& rest) {
  if (!first.solved() || !rest.solved()) return {};
  const auto join = [&](auto& own, const auto& others) {
    own.resize(count);
    own.insert(own.end(), others.begin() + static_cast<std::ptrdiff_t>(count), others.end());
  };
  join(first.times, rest.times);
  join(first.sketches, rest.sketches);
  join(first.residuals, rest.residuals);
  return first;
}

}  // namespace

Samples perturbed(const Trial& trial, Start start, Perturbation perturbation, int variant) {
  std::optional<Projection> projection =
      unless_it_breaks_down([&] { return trial.project(variant); });
  if (!projection) return {};
  ReducedEquation& equation = projection->model.equation;
  equation = with_rounding_errors(std::move(equation), projection->rounding, variant);
  const auto first = [&](std::size_t count, Truncation truncation) {
    std::vector<double> times = trial.times;
    times.resize(count);
    start.settings.truncation = truncation;
    Samples samples = trial.sample(*projection, times, start, variant);
    samples.values.clear();
    return samples;
  };
  const auto [count, careful] = perturbation;
  if (careful == 0) return first(count, Truncation::fast);
  if (careful == count) return first(count, Truncation::careful);
  return joined(first(careful, Truncation::careful), careful, first(count, Truncation::fast));
}

bool RoundingError::still_harmless(const Trial& trial, int columns) const {
  if (trial.invariant || !last_ || trial.times.size() != last_->times || columns <= last_->columns)
    return false;
  const double growth = std::pow(1.0 * columns / last_->columns, kGrowthPower) *
                        std::fmax(bound_on_rounding(trial.current) / last_->bound, 1);
  return last_->error * growth <= kNegligibleShare * trial.accuracy.rtol;
}

// A larger basis may put a few more samples at risk.
Perturbation RoundingError::expected(const Trial& last, int columns) const {
  constexpr double kMargin = 3;
  if (!last.current.solved() || last.current.times != last.times || still_harmless(last, columns))
    return {};
  return perturbation_for(last, kNegligibleShare * last.accuracy.rtol / kMargin);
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
  if (still_harmless(trial, trial.current.size)) return false;
  const double matters = early ? rtol : std::max(rtol, others / safety_factor(1));
  const double negligible = kNegligibleShare * matters;
  const Perturbation wanted = perturbation_for(trial, negligible);
  if (wanted.count == 0) return false;
  const auto add = [&](Samples first) {
    perturbed_.push_back(joined(std::move(first), wanted.count, trial.current));
  };
  const Start start = Start::after(trial.current, trial.accuracy);
  const bool at_hand = trial.perturbed && trial.perturbed->second.solved() &&
                       trial.perturbed->first.count >= wanted.count &&
                       trial.perturbed->first.careful >= wanted.careful;
  add(at_hand ? trial.perturbed->second : perturbed(trial, start, wanted, 1));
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
  if (error(trial, relaxed) > negligible) add(perturbed(trial, start, wanted, 2));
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
