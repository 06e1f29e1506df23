#include "solvers/projection/estimator.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "dense/factor.hpp"
#include "reduced/obstacle.hpp"
#include "solvers/projection/disturbance_error.hpp"
#include "solvers/projection/residual.hpp"
#include "solvers/projection/step_error.hpp"
#include "solvers/projection/unreached_inputs.hpp"

namespace pdre {
namespace {

// A dissipative model's X rises no faster than the time, but the norm is only probed.
bool rises_faster_than_linearly(const Samples& samples) {
  constexpr double kMargin = 2;
  for (std::size_t i = 1; i < samples.sketches.size(); ++i) {
    if (samples.sketches[i].size / samples.times[i] >
        kMargin * samples.sketches[i - 1].size / samples.times[i - 1])
      return true;
  }
  return false;
}

// The relative error of an X from zero peaks a little before the time of the fastest mode. Rates
// beyond a gap may be those of an actuator, or of a penalty, which stands for no time at all. Where
// a penalty's modes are slowed, times near theirs mean nothing.
double earliest_rate(const Rates& rates, double first_stored_time, bool slows_penalties) {
  constexpr double kInstant = 1e-6;
  const double limit = 1 / (kInstant * first_stored_time);
  return 4 * std::max(rates.bulk, rates.fastest <= limit ? rates.fastest
                                  : slows_penalties      ? 0
                                                         : limit);
}

// Whether a test may pass if it compares with a basis of so many columns, between its two. The
// errors are taken to fall evenly from one to the other.
bool may_pass_with(int columns, const Trial& trial) {
  constexpr double kMargin = 1.25;
  const ErrorEstimate estimate = basis_estimate(trial, trial.accuracy);
  if (!trial.current.solved() || !(estimate.contraction < 1)) return trial.current.solved();
  const int size = trial.current.size;
  const double q =
      std::pow(estimate.contraction, 1.0 * (size - columns) / (size - trial.smaller.size));
  return safety_factor(q) * estimate.predicted / q <= kMargin * trial.accuracy.rtol;
}

}  // namespace

Estimator::Estimator(const Task& task, const Dynamics& dynamics, ProjectionSpace& space,
                     const std::vector<double>& stored_times)
    : task_(task),
      space_(space),
      rises_steadily_(task.problem.Z0.cols() == 0 && !task.problem.whole_state.any()),
      trial_{&dynamics} {
  const double first = stored_times.at(stored_times.size() > 1 ? 1 : 0);
  trial_.accuracy = {task.options.rtol, first, task.options.all_times};
  trial_.accuracy.ringing = space.spectrum().rates.ringing;
  if (space.subspace().rounding() == Rounding::entrywise) trial_.accuracy.noise = 0;
  const double rate =
      earliest_rate(space.spectrum().rates, first,
                    task.problem.whole_state.any() && task.pencil.driven_rate() == 0);
  // X0 and a weight of full rank may hold the fastest modes in full, and the compression must not
  // have to extrapolate them.
  const double margin = rises_steadily_ ? 1 : 8;
  trial_.times = dynamics.sample_times(stored_times, margin * rate, rises_steadily_);
  close_times_ = dynamics.sample_times(stored_times, margin * rate, false);

  sources_.push_back(std::make_unique<BasisError>());
  sources_.push_back(std::make_unique<UnreachedInputError>());
  sources_.push_back(std::make_unique<DisturbanceError>());
  auto rounding = std::make_unique<RoundingError>();
  rounding_ = rounding.get();
  sources_.push_back(std::move(rounding));
  sources_.push_back(std::make_unique<StepError>());
  sources_.push_back(
      std::make_unique<HiddenModeError>([this](const Projection& projection, double line) {
        if (hidden_ && hidden_->first == line) return hidden_->second;
        return space_.subspace().hidden_weights(projection, line);
      }));
}

Samples Estimator::sample(const std::function<Projection(int)>& project,
                          const std::vector<double>& times, const Start& start) const {
  std::optional<Projection> projection = unless_it_breaks_down([&] { return project(0); });
  Start own = start;
  // Beside what the inputs do to such fast modes, fast truncation would drop their slow effect.
  if (task_.pencil.driven_rate() > 0) own.settings.truncation = Truncation::careful;
  return projection ? trial_.sample(std::move(*projection), times, own) : Samples();
}

// A model that is known to be stable has none but a disturbance.
void Estimator::find_obstacle() {
  const Projection& projection = trial_.current.projection;
  obstacle_ = {};
  const bool stable = space_.spectrum().range.abscissa() < 0;
  if (trial_.current.solved() || (stable && projection.disturbance_norm == 0)) return;
  obstacle_ = unless_it_breaks_down([&] {
                return trial_.dynamics->obstacle(projection.model.equation, projection.defect);
              }).value_or(Obstacle());
  // Products may not have come to the inputs yet.
  if (trial_.polynomial && !trial_.invariant && obstacle_.distance > kSureObstacle) obstacle_ = {};
}

void Estimator::add_up() {
  Assessment& a = assessment_;
  const Accuracy& accuracy = trial_.accuracy;
  estimate_ = basis_estimate(trial_, accuracy);
  a.error = a.error_beyond_noise = a.lasting_error = 0;
  a.predicted = estimate_.predicted;
  a.contraction = estimate_.contraction;
  double lasting_beyond_noise = 0;
  for (const auto& source : sources_) {
    const bool basis = source == sources_.front();
    const double error = basis ? estimate_.worst : source->error(trial_, accuracy),
                 beyond_noise = source->error(trial_, accuracy.beyond_noise());
    a.error = std::max(a.error, error);
    a.error_beyond_noise = std::max(a.error_beyond_noise, beyond_noise);
    if (source->lasting()) {
      a.lasting_error = std::max(a.lasting_error, error);
      lasting_beyond_noise = std::max(lasting_beyond_noise, beyond_noise);
    } else if (!basis) {
      a.predicted = std::max(a.predicted, error);
    }
  }
  // Two bases differ by their rounding errors, times the safety factor of a residual that stands
  // still. An error below 1e-10 that no longer falls is that of the solves, not a plateau of waves.
  const Samples& samples = trial_.current;
  const bool residual_settled =
      residual_at_rounding_level(samples, 100) && !space_.subspace().residual_is_partial();
  // The states that the inputs reach grow without the residual, while rounding leaves them room.
  const bool goes_on =
      samples.projection.reach && a.lasting_error <= accuracy.rtol && a.error < 1e3 * accuracy.rtol;
  a.at_rounding_level =
      (!goes_on && (residual_settled || a.error <= safety_factor(1) * a.lasting_error)) ||
      a.error_beyond_noise < 1e-10 || obstacle_.distance <= kLikelyObstacle ||
      !inputs_lost_in_rounding(samples.projection, space_.spectrum().rates, accuracy.rtol).empty();
  // With no digit left, it may be a spurious growing mode that the next basis is rid of.
  a.irreducible = lasting_beyond_noise > accuracy.rtol && lasting_beyond_noise < 1 &&
                  a.error_beyond_noise <= lasting_beyond_noise;
}

void Estimator::measure_sources() {
  for (int serial = -1; serial != trial_.serial;) {
    serial = trial_.serial;
    add_up();
    for (const auto& source : sources_) {
      if (source->measure(trial_, assessment_)) add_up();
    }
  }
}

// `smaller_columns` is 0 unless that basis has yet to be solved on. One of `closer_columns` takes
// its place if the test may then pass. Each rank makes the projections that it needs, since
// sketches and weights do not depend on its frame.
void Estimator::solve_both(int columns, int smaller_columns, int closer_columns,
                           bool nearly_final) {
  const auto project_closer = space_.projector(closer_columns);
  const PhaseTimer timer(Phase::reduced);
  const MPI_Comm comm = task_.problem.comm();
  Start start;
  struct {
    Perturbation perturbation;
    double line = 0;
  } expected;
  on_root(comm, [&] {
    start = Start::after(trial_.current, trial_.accuracy);
    if (!nearly_final || !trial_.current.solved()) return;
    expected.perturbation = rounding_->expected(trial_, columns);
    if (!space_.subspace().uses_samples()) expected.line = modes_ ? modes_->line : line_of_growth();
  });
  broadcast(comm, expected);
  broadcast(comm, start.settings);
  // Only the limit for an infinite horizon is found from a guess.
  if (std::isinf(trial_.times.back())) {
    Matrix guess = agreed(comm, start.guess.whole());
    if (rank_of(comm) > 0) start.guess = Symmetric::of_matrix(std::move(guess));
  }

  std::vector<Job> jobs;
  const auto add = [&](bool wanted, int size, bool optional, std::function<Matrices()> work) {
    if (wanted) jobs.push_back({std::pow(size, 3), std::move(work), optional});
    return wanted ? jobs.size() - 1 : std::numeric_limits<std::size_t>::max();
  };
  const auto smaller = add(smaller_columns > 0, smaller_columns, false, [&] {
    const Samples samples = sample(trial_.project_smaller, trial_.times, start);
    start = Start::after(samples, {.step_rtol = start.settings.step_rtol});
    return packed(samples);
  });
  const auto closer = add(closer_columns > 0, closer_columns, true,
                          [&] { return packed(sample(project_closer, trial_.times, start)); });
  const auto rounded = add(expected.perturbation.count > 0, columns, true, [&] {
    return packed(perturbed(trial_, start, expected.perturbation, 1));
  });
  const auto hidden = add(expected.line != 0, columns, true, [&] {
    return unless_it_breaks_down([&] {
             return packed(space_.subspace().hidden_weights(trial_.project(0), expected.line));
           })
        .value_or(Matrices());
  });
  add(true, columns, false, [&] {
    trial_.smaller = std::exchange(trial_.current, {});
    trial_.smaller.values.clear();
    trial_.current = sample(trial_.project, trial_.times, start);
    return Matrices();
  });

  auto results = share_out(comm, jobs, space_.small_bytes());
  const auto done = [&](std::size_t job) {
    return job < results.size() && results[job] && !results[job]->empty();
  };
  on_root(comm, [&] {
    trial_.perturbed.reset();
    hidden_.reset();
    if (done(smaller)) trial_.smaller = unpacked_samples(std::move(results[smaller].value()));
    if (closer_columns > 0 && may_pass_with(closer_columns, trial_)) {
      Samples samples = done(closer) ? unpacked_samples(std::move(results[closer].value()))
                                     : sample(project_closer, trial_.times, start);
      // What a test of that basis would have found is about this or more.
      trial_.error_before = std::min(
          trial_.error_before, estimate_error(samples, trial_.smaller, trial_.accuracy).worst);
      trial_.smaller = std::move(samples);
      trial_.project_smaller = project_closer;
      assessment_.smaller_columns = closer_columns;
    }
    if (done(rounded))
      trial_.perturbed = {expected.perturbation, unpacked_samples(results[rounded].value())};
    if (done(hidden)) hidden_ = {expected.line, unpacked_weights(results[hidden].value())};
  });
}

void Estimator::compare(int columns, int smaller_columns, int closer_columns, bool nearly_final) {
  const bool at_hand = sampled_ == std::pair(smaller_columns, trial_.times.size());
  const bool two_bases = smaller_columns > 0 && smaller_columns < columns;
  trial_.project_smaller = space_.projector(two_bases ? smaller_columns : 0);
  trial_.project = space_.projector(columns);
  trial_.error_before = assessment_.error;
  trial_.invariant = smaller_columns == columns;
  trial_.polynomial = std::ranges::min(space_.krylov().poles().state().poles) == kInfinity;
  trial_.modes.reset();
  ++trial_.serial;
  assessment_ = {columns, smaller_columns};
  solve_both(columns, two_bases && !at_hand ? smaller_columns : 0, closer_columns, nearly_final);
  on_root(task_.problem.comm(), [&] {
    if (!two_bases) trial_.smaller.sketches.clear();
    find_obstacle();
    measure_sources();
    assessment_.awaits_rounding = rounding_->expected(trial_, columns + 1).count > 0;
  });
  sampled_ = {columns, trial_.times.size()};
  space_.subspace().observe(columns, trial_.current);
  broadcast(task_.problem.comm(), assessment_);
}

void Estimator::measure_residual() {
  const auto project = space_.projector(assessment_.columns);
  Matrix y{{kInfinity}};
  on_root(task_.problem.comm(), [&] {
    trial_.current =
        sample(project, {trial_.times.back()}, Start::after(trial_.current, trial_.accuracy));
    find_obstacle();
    assessment_.at_rounding_level =
        residual_at_rounding_level(trial_.current, 1) || obstacle_.distance <= kLikelyObstacle;
    if (trial_.current.solved()) y = trial_.current.values.back().whole();
  });
  sampled_ = {-1, 0};
  assessment_.residual = residual_norm(task_, space_.subspace(), trial_.current.projection, y);
  broadcast(task_.problem.comm(), assessment_);
}

Assessment Estimator::assess(const Criterion& criterion, const Comparison& with) {
  if (criterion.needs_error()) {
    compare(space_.size(), with.smaller_columns, with.closer_columns, with.nearly_final);
    if (rises_steadily_ &&
        agreed(task_.problem.comm(), rises_faster_than_linearly(trial_.current))) {
      rises_steadily_ = false;
      if (add_times(close_times_)) compare(space_.size(), assessment_.smaller_columns);
    }
  } else {
    assessment_ = {space_.size(), with.smaller_columns};
    measure_residual();
  }
  return assessment_;
}

// That is by more than e² over the horizon.
double Estimator::line_of_growth() const {
  const Samples& samples = trial_.current;
  const double horizon = samples.times.back();
  if (std::isinf(horizon)) return 0.0;
  const auto after = std::ranges::upper_bound(samples.times, horizon / 2) - samples.times.begin();
  const auto middle = std::max<std::ptrdiff_t>(after - 1, 0);
  const double last = samples.sketches.back().size, before = samples.sketches[middle].size;
  const double decay = last > 0 && last < before
                           ? std::log(before / last) / (2 * (horizon - samples.times[middle]))
                           : 0;
  return decay * horizon > 2 ? 1 / horizon - decay : 1 / horizon;
}

double Estimator::growth_line() const {
  return from_root(task_.problem.comm(), [&] { return line_of_growth(); });
}

Assessment Estimator::complete(const Criterion& criterion, const ModesFound& modes) {
  assessment_.complete = true;
  trial_.modes = modes_ = modes;
  if (!criterion.needs_error()) return assessment_;
  on_root(task_.problem.comm(), [&] { measure_sources(); });
  broadcast(task_.problem.comm(), assessment_);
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
  if (criterion.met_beyond_noise()) trial_.accuracy = trial_.accuracy.beyond_noise();
  if (sampled_.first != chosen.columns || assessment_.smaller_columns != chosen.smaller_columns) {
    compare(chosen.columns, chosen.smaller_columns);
    if (chosen.complete) {
      trial_.modes = modes_;
      on_root(task_.problem.comm(), [&] { measure_sources(); });
    }
  }
  const std::string failure = from_root(task_.problem.comm(), [&] {
    add_up();
    if (trial_.current.solved()) return std::string();
    const std::string lost = inputs_lost_in_rounding(trial_.current.projection,
                                                     space_.spectrum().rates, task_.options.rtol);
    return lost.empty() ? trial_.dynamics->failure(obstacle_, !space_.krylov().invariant()) : lost;
  });
  if (!failure.empty()) throw NoProjectedSolution(failure);
  broadcast(task_.problem.comm(), assessment_);
}

bool Estimator::add_times(const std::vector<double>& times) {
  std::vector<double>& all = trial_.times;
  const std::size_t before = all.size();
  all.insert(all.end(), times.begin(), times.end());
  std::ranges::sort(all);
  all.erase(std::unique(all.begin(), all.end()), all.end());
  return all.size() > before;
}

bool Estimator::watch(std::vector<double> times) {
  broadcast(task_.problem.comm(), times);
  add_times(times);
  const std::optional<double> finer = trial_.dynamics->finer_steps(trial_.accuracy.step_rtol);
  if (!finer) return false;
  trial_.accuracy.step_rtol = *finer;
  sampled_ = {-1, 0};
  return true;
}

}  // namespace pdre
