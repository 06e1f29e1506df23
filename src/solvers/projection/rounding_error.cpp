#include "solvers/projection/rounding_error.hpp"

#include <algorithm>
#include <cmath>

#include "dense/factor.hpp"
#include "solvers/projection/basis_error.hpp"

namespace pdre {
namespace {

// One random trial may fall short of the true error by a factor of ten. So below this share of the
// error it does not matter, and below the second it will not for a fifth more columns either.
constexpr double kNegligibleShare = 0.03, kHarmlessShare = 1e-3, kHarmlessGrowth = 1.2;

// How many of the first samples may be spoiled by more than `negligible`. Errors of the size of ‖A‖
// act while they last, and nothing is taken to amplify them more than it does Y.
std::size_t samples_at_risk(const Samples& samples, double negligible) {
  const Matrix& a = samples.projection.model.equation.A;
  const double rate = norm(a) / std::sqrt(a.rows() + 1);
  const double bound =
      (kEpsilon * (1 + rate * samples.times.back()) + samples.projection.solve_error) *
      samples.amplification;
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

// It matters once the tolerance is in reach, or when the error has stopped falling. One trial can
// be small by chance, so one that matters is followed by a second.
bool RoundingError::measure(Trial& trial, const Assessment& so_far) {
  const double rtol = trial.accuracy.rtol, others = so_far.error_beyond_noise;
  const bool stalls =
      so_far.error > trial.error_before / 2 && std::min(others, trial.error_before) < 1;
  if (serial_ == trial.serial || !trial.current.solved() || !(others <= rtol || stalls))
    return false;
  serial_ = trial.serial;
  perturbed_.clear();
  const int columns = trial.current.projection.size();
  if (!trial.invariant && trial.times.size() == harmless_at_.second &&
      columns > harmless_at_.first && columns <= kHarmlessGrowth * harmless_at_.first)
    return false;
  const double negligible = kNegligibleShare * std::max(rtol, others / safety_factor(1));
  const std::size_t count =
      trial.invariant ? trial.times.size() : samples_at_risk(trial.current, negligible);
  if (count == 0) return false;
  perturbed_.push_back(perturbed(trial, count, 1));
  if (trial.current.truncation == Truncation::fast && trial.current.values.back().factor_part() &&
      error(trial, trial.accuracy) > rtol / 2) {
    // Fast truncation may have been harmless on a smaller basis, and have done this.
    trial.current.truncation = Truncation::careful;
    trial.current = trial.sample(trial.current.projection, trial.times);
    if (trial.smaller.solved()) trial.smaller = trial.sample(trial.smaller.projection, trial.times);
    ++trial.serial;
    return true;
  }
  // What rounding may do to a vanishing gain falls below its floor in the end, and needs no closer
  // look.
  const Accuracy relaxed = trial.accuracy.beyond_noise();
  if (error(trial, relaxed) > negligible) perturbed_.push_back(perturbed(trial, count, 2));
  if (error(trial, relaxed) <= kHarmlessShare * rtol) harmless_at_ = {columns, trial.times.size()};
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
