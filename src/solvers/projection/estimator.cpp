#include "solvers/projection/estimator.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "reduced/obstacle.hpp"
#include "solvers/projection/kept_basis.hpp"
#include "solvers/projection/residual.hpp"

namespace pdre {
namespace {

// How many of the first samples rounding may spoil by more than `negligible`. Errors of the size of
// ‖A‖ act while they last, and nothing is taken to amplify them more than it does Y.
std::size_t samples_at_risk(const Samples& samples, double negligible) {
  const Matrix& a = samples.projection.model.equation.A;
  const double rate = norm(a) / std::sqrt(a.rows() + 1);
  const double bound = kEpsilon * (1 + rate * samples.times.back()) * samples.amplification;
  for (std::size_t count = samples.times.size(); count > 0; --count) {
    const double visibility = samples.sketches[count - 1].visibility;
    if (!(bound / (visibility > 0 ? std::min(visibility, 1.0) : 1) <= negligible)) return count;
  }
  return 0;
}

void append_later_samples(Samples& samples, const Samples& longer) {
  for (std::size_t i = samples.times.size(); i < longer.times.size(); ++i) {
    samples.times.push_back(longer.times[i]);
    samples.sketches.push_back(longer.sketches[i]);
    samples.residuals.push_back(longer.residuals[i]);
  }
}

// The real part beyond which a mode outgrows X by more than e² over the horizon.
double growth_line(const Samples& samples) {
  const double horizon = samples.times.back();
  if (std::isinf(horizon)) return 0;
  const auto middle =
      std::ranges::upper_bound(samples.times, horizon / 2) - samples.times.begin() - 1;
  const double last = samples.sketches.back().size,
               before = samples.sketches[std::max<long>(middle, 0)].size;
  const double decay = last > 0 && last < before
                           ? std::log(before / last) / (2 * (horizon - samples.times[middle]))
                           : 0;
  return decay * horizon > 2 ? 1 / horizon - decay : 1 / horizon;
}

}  // namespace

Estimator::Estimator(const Task& task, const Dynamics& dynamics, ProjectionSpace& space,
                     const std::vector<double>& stored_times)
    : task_(task), dynamics_(dynamics), space_(space) {
  const double fastest = space.krylov().poles().state().fastest_rate;
  const StateWeights& whole_state = task.problem.whole_state;
  // Where the fast modes are damped, a rough X0 or a weight of full rank takes far more columns to
  // follow through its first moments than the rest does.
  const bool rough = task.problem.Z0.cols() > 0 || whole_state.any();
  const bool damped = space.range().height <= fastest / 8;
  accuracy_ = {task.options.rtol, stored_times.at(stored_times.size() > 1 ? 1 : 0),
               task.options.all_times || !rough || !damped};
  if (task.kept != nullptr) modes_ = task.kept->modes;
  accuracy_.gain_by_peak = dynamics.varies();
  const bool few_early_samples =
      task.problem.Z0.cols() == 0 && !(whole_state.terminal && accuracy_.all_times);
  times_ = dynamics.sample_times(stored_times, fastest, few_early_samples);
  if (space.project(0).rounding == Rounding::entrywise) accuracy_.noise = 0;
}

Samples Estimator::sample(Projection projection, const std::vector<double>& times,
                          int variant) const {
  ReducedEquation& equation = projection.model.equation;
  if (variant > 0)
    equation = with_rounding_errors(std::move(equation), projection.rounding, variant,
                                    projection.rounding_size);
  const bool warm = current_.solved() && current_.projection.size() <= projection.size();
  return take_samples(std::move(projection), dynamics_, times, accuracy_.rtol,
                      {.truncation = variant > 0 ? Truncation::careful : current_.truncation,
                       .variant = variant,
                       .guess = warm ? &current_.values.back() : nullptr,
                       .step_rtol = accuracy_.step_rtol,
                       .gain_size = current_.solved() ? current_.peak_gain() : 0},
                      current_.harmless_amplification);
}

// One trial can be small by chance, so one that matters is followed by a second. One that is far
// from mattering also holds for a slightly larger basis.
void Estimator::measure_rounding(double negligible) {
  constexpr double kFarBelow = 1e-3, kSlightly = 1.2;
  if (!current_.solved()) return;
  const bool invariant = space_.krylov().invariant();
  const int columns = current_.projection.size();
  if (!invariant && columns > harmless_at_ && columns <= kSlightly * harmless_at_) return;
  const std::size_t count = invariant ? times_.size() : samples_at_risk(current_, negligible);
  if (count == 0) return;
  std::vector<double> times = times_;
  times.resize(count);
  for (int variant = 1; variant <= 2 && (variant == 1 || rounding_ > negligible); ++variant) {
    Samples& other = perturbed_.emplace_back(sample(current_.projection, times, variant));
    if (other.solved()) append_later_samples(other, current_);
    add_up();
  }
  if (rounding_ <= kFarBelow * accuracy_.rtol) harmless_at_ = columns;
}

// The error of steps that adapt would pass for that of rounding or of the basis. It is far above
// their tolerance where many add up, as in a lasting oscillation. Returns whether it mattered.
bool Estimator::shorten_steps() {
  constexpr double kShare = 0.3, kLeastShare = 1e-4;
  const double before = accuracy_.step_rtol;
  while (current_.solved() && accuracy_.step_rtol > kLeastShare * accuracy_.rtol) {
    const double coarse = std::exchange(accuracy_.step_rtol, accuracy_.step_rtol / 10);
    Samples finer = sample(current_.projection, times_);
    if (!finer.solved() ||
        estimate_error(finer, current_, accuracy_).worst <= kShare * accuracy_.rtol) {
      accuracy_.step_rtol = coarse;
      break;
    }
    current_ = std::move(finer);
  }
  if (accuracy_.step_rtol == before) return false;
  if (previous_.solved()) previous_ = sample(previous_.projection, times_);
  return true;
}

void Estimator::add_up() {
  const bool invariant = assessment_.smaller_columns == assessment_.columns;
  // A polynomial basis spreads from C a mesh cell at a time, so a vanishing gain may only mean that
  // it has not come to B yet. X then has to stand still to rounding.
  const bool may_miss_inputs = space_.krylov().poles().state().basis == Basis::polynomial &&
                               !invariant && current_.projection.input_norm > 0 &&
                               ErrorFloors(current_, accuracy_).gain_vanishes();
  Accuracy generous = accuracy_;
  generous.noise = Accuracy::kPossibleNoise;
  // What a hidden mode adds to a vanishing gain counts only above what rounding may.
  const double hidden = current_.solved() ? hidden_mode_error(current_, hidden_, generous) : 0;
  const auto total = [&](const Accuracy& accuracy) {
    estimate_ = estimate_error(current_, invariant ? current_ : previous_, accuracy);
    rounding_ = current_.solved() ? left_out_error(current_, accuracy) : 0;
    if (!current_.solved()) return kInfinity;
    for (const Samples& other : perturbed_) {
      rounding_ = std::max(rounding_, estimate_error(current_, other, accuracy).worst);
    }
    estimate_.predicted = std::max(estimate_.predicted, hidden);
    const double factor = may_miss_inputs ? std::max(accuracy.rtol / accuracy.noise, 1.0) : 1;
    return std::max({factor * estimate_.worst, hidden, rounding_});
  };
  Assessment& a = assessment_;
  a.generous_error = total(generous);
  const double sure_rounding = rounding_;
  a.error = total(accuracy_);
  a.predicted = estimate_.predicted;
  a.contraction = estimate_.contraction;
  // Two bases differ by their rounding errors, times the safety factor of a residual that stands
  // still. An error below 1e-10 that no longer falls is that of the solves, not a plateau of waves.
  a.at_rounding_level = residual_at_rounding_level(current_, 100) || a.generous_error < 1e-10 ||
                        a.error <= safety_factor(1) * rounding_ ||
                        obstacle_.distance <= kLikelyObstacle;
  a.irreducible = sure_rounding > accuracy_.rtol && std::isfinite(sure_rounding) &&
                  a.generous_error <= sure_rounding;
  // No basis changes what is left out, once X has about its size.
  a.irreducible |= estimate_.worst < 1 && left_out_error(current_, generous) > 3 * accuracy_.rtol;
}

// Rounding matters once the tolerance is in reach, or when the error has stopped falling.
void Estimator::add_up_with_rounding(double error_before) {
  constexpr double kShare = 0.03;
  perturbed_.clear();
  add_up();
  const double error = assessment_.generous_error;
  if (error <= accuracy_.rtol || (assessment_.error > error_before / 2 && error < 1))
    measure_rounding(kShare * std::max(accuracy_.rtol, error / safety_factor(1)));
}

void Estimator::compare(int columns, int smaller_columns) {
  const bool at_hand = sampled_ == std::pair(smaller_columns, times_.size());
  const bool two_bases = smaller_columns > 0 && smaller_columns < columns;
  Projection smaller = two_bases && !at_hand ? space_.project(smaller_columns) : Projection();
  Projection larger = space_.project(columns);
  const double error_before = assessment_.error;
  assessment_ = {columns, smaller_columns};
  on_root(task_.problem.comm(), [&] {
    if (two_bases && !at_hand) current_ = sample(std::move(smaller), times_);
    previous_ = std::exchange(current_, sample(std::move(larger), times_));
    if (!two_bases) previous_ = {};
    hidden_ = {};
    const Projection& projection = current_.projection;
    obstacle_ = current_.solved()
                    ? Obstacle()
                    : dynamics_.obstacle(projection.model.equation, projection.defect);
    add_up_with_rounding(error_before);
    const bool rises =
        assessment_.error > error_before && estimate_.predicted < 100 * accuracy_.step_rtol;
    if (dynamics_.varies() && (rises || rounding_ > accuracy_.rtol / 2) && shorten_steps())
      add_up_with_rounding(error_before);
  });
  sampled_ = {columns, times_.size()};
  space_.observe(columns, current_);
  broadcast(task_.problem.comm(), assessment_);
}

void Estimator::measure_residual() {
  Projection projection = space_.project(assessment_.columns);
  const Matrix y = from_root(task_.problem.comm(), [&] {
    current_ = sample(std::move(projection), {times_.back()});
    const Projection& kept = current_.projection;
    obstacle_ =
        current_.solved() ? Obstacle() : dynamics_.obstacle(kept.model.equation, kept.defect);
    assessment_.at_rounding_level =
        residual_at_rounding_level(current_, 1) || obstacle_.distance <= kLikelyObstacle;
    return current_.solved() ? current_.values.back().whole() : Matrix{{kInfinity}};
  });
  sampled_ = {-1, 0};
  assessment_.residual = residual_norm(task_, space_.krylov().arnoldi(), y);
  broadcast(task_.problem.comm(), assessment_);
}

// Returns how many the space gains. A search is repeated only for a line further left.
int Estimator::find_growing_modes() {
  const double line = from_root(task_.problem.comm(), [&] { return growth_line(current_); });
  const bool forever = std::isinf(times_.back());
  if (modes_ && modes_->line <= line + 1 / times_.back()) return 0;
  const double abscissa = space_.krylov().spans_horizon() ? -kInfinity : space_.range().abscissa();
  if (abscissa < line) {
    modes_ = {.line = forever ? abscissa / 2 : line};
    return 0;
  }
  // The search takes about as many steps as X does, with one column in each. It needs far more
  // where many modes are lightly damped, and only an infinite horizon is worth them.
  const int most_columns =
      forever ? std::max(600, 3 * space_.size()) : std::max(300, space_.size() / 2);
  modes_ = space_.add_growing_modes({line, accuracy_.rtol, most_columns, forever});
  if (task_.kept != nullptr && !dynamics_.varies()) task_.kept->modes = modes_;
  return modes_->added;
}

void Estimator::bound_hidden_modes() {
  assessment_.complete = true;
  on_root(task_.problem.comm(), [&] {
    if (!current_.solved() || !modes_ || modes_->line == 0) return;
    hidden_ = space_.hidden_weights(current_.projection, modes_->line);
    add_up();
  });
  broadcast(task_.problem.comm(), assessment_);
}

Assessment Estimator::assess(const Criterion& criterion, int smaller_columns) {
  if (criterion.needs_error()) {
    compare(space_.size(), smaller_columns);
    space_.krylov().relax(assessment_.error);
  } else {
    assessment_ = {space_.size(), smaller_columns};
    measure_residual();
  }
  if (!criterion.in_reach(assessment_)) return assessment_;
  if (find_growing_modes() > 0) return assessment_;
  if (criterion.needs_error()) bound_hidden_modes();
  assessment_.complete = true;
  return assessment_;
}

// An earlier basis with a smaller estimate is the better one, unless the last has since found
// something that it missed.
void Estimator::settle(const Criterion& criterion) {
  const Assessment last = assessment_;
  Assessment chosen = criterion.chosen();
  const bool obstructed =
      from_root(task_.problem.comm(), [&] { return obstacle_.distance <= kLikelyObstacle; });
  if (obstructed) chosen = last;
  if (chosen.columns != last.columns && criterion.needs_error()) {
    compare(last.columns, chosen.columns);
    if (assessment_.error > 10 * last.error) chosen = last;
  }
  if (criterion.generous()) accuracy_.noise = Accuracy::kPossibleNoise;
  if (sampled_.first != chosen.columns || assessment_.smaller_columns != chosen.smaller_columns) {
    compare(chosen.columns, chosen.smaller_columns);
    if (chosen.complete) bound_hidden_modes();
  }
  const std::string failure = from_root(task_.problem.comm(), [&] {
    add_up();
    return current_.solved() ? std::string()
                             : dynamics_.failure(obstacle_, !space_.krylov().invariant());
  });
  if (!failure.empty()) throw NoProjectedSolution(failure);
  broadcast(task_.problem.comm(), assessment_);
}

void Estimator::watch(std::vector<double> times) {
  broadcast(task_.problem.comm(), times);
  times_.insert(times_.end(), times.begin(), times.end());
  harmless_at_ = 0;
  accuracy_.step_rtol /= 10;
  if (dynamics_.varies()) sampled_ = {-1, 0};
  std::ranges::sort(times_);
  times_.erase(std::unique(times_.begin(), times_.end()), times_.end());
}

}  // namespace pdre
