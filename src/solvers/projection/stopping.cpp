#include "solvers/projection/stopping.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "dense/factor.hpp"
#include "reduced/flow.hpp"
#include "solvers/projection/compression.hpp"

namespace pdre {
namespace {

// Two bases are compared only if they differ by this fraction of their columns. However slow the
// convergence, the error then falls by a good factor between them.
constexpr double kLeastGrowth = 0.08;
constexpr int kTestsWithoutProgress = 3;
// An error this small that no longer falls is rounding, not the plateau of a wave problem.
constexpr double kSurelyRounding = 1e-10;

// How many new columns cost as much as one test. It does not depend on the number of ranks, so that
// the basis does not either.
double columns_per_test(const ProjectionSpace& space) {
  constexpr double kFlopsPerCube = 400, kFlopsPerSolvedRow = 3000;
  const double n = static_cast<double>(space.arnoldi().pencil().layout().size()), k = space.size();
  return kFlopsPerCube * k * k * k / (n * (16 * k + kFlopsPerSolvedRow)) +
         0.5 * space.arnoldi().block_size();
}

}  // namespace

StopTest::StopTest(const Task& task, const std::vector<double>& stored_times,
                   const ProjectionSpace& space)
    : task_(task),
      space_(space),
      // A rough X0 takes far more columns to follow through its first moments than the rest does.
      accuracy_{task.options.rtol, stored_times.at(1),
                task.options.all_times || task.problem.Z0.cols() == 0, false},
      times_(
          sample_times(stored_times, space.poles().fastest_rate(), task.problem.Z0.cols() == 0)) {
  // An early error need not die away in a model that may oscillate.
  accuracy_.may_oscillate = !task.pencil.diffusive();
  accuracy_.all_times |= accuracy_.may_oscillate;
  record_.next_columns = task.options.stop == Stop::error ? 8 * space.size() : 0;
  if (!task.saved) return;
  // The saved basis is tested again, since the tolerance or the times may have changed.
  const Matrix& saved = task.saved->values.at("stop");
  const bool just_tested = saved(0, 0) == space.size();
  record_.columns = static_cast<int>(saved(0, just_tested ? 1 : 0));
  record_.next_columns = just_tested ? space.size() : static_cast<int>(saved(0, 2));
}

void StopTest::save(State& state) const {
  state.values["stop"] = {{static_cast<double>(record_.columns),
                           static_cast<double>(record_.compared_columns),
                           static_cast<double>(record_.next_columns)}};
}

bool StopTest::due() const {
  const bool planned = space_.size() >= record_.next_columns && space_.size() > record_.columns &&
                       space_.iterations() > 0 &&
                       (space_.between_cycles() || task_.options.stop == Stop::residual);
  return planned || space_.invariant() || space_.at_limit();
}

// A basis is compared with itself, up to rounding errors, when it is invariant.
void StopTest::compare(int columns, int compared_columns) {
  const MPI_Comm comm = task_.problem.comm();
  const auto sample = [&](Projection projection) {
    return take_samples(std::move(projection), times_, accuracy_.rtol, current_.truncation);
  };
  accuracy_.local_basis = space_.poles().basis() == Basis::polynomial &&
                          columns != compared_columns &&
                          norm(dot(task_.problem.B, task_.problem.B)) > 0;
  const bool at_hand = sampled_ == std::pair(compared_columns, times_.size());
  Projection smaller;
  if (!at_hand && compared_columns > 0 && compared_columns < columns) {
    smaller = space_.project(compared_columns);
  }
  Projection larger = space_.project(columns);
  redundantly(comm, [&] {
    Samples previous = compared_columns == columns ? sample(with_rounding_errors(larger))
                       : at_hand                   ? std::move(current_)
                       : compared_columns > 0      ? sample(std::move(smaller))
                                                   : Samples();
    current_ = sample(std::move(larger));
    estimate_ = estimate_error(current_, previous, accuracy_);
    // A sensitive equation also amplifies the rounding errors that the two bases have in common.
    if (current_.truncation == Truncation::careful && compared_columns < columns &&
        estimate_.worst <= accuracy_.rtol) {
      estimate_ =
          estimate_error(current_, sample(with_rounding_errors(previous.projection)), accuracy_);
    }
  });
  sampled_ = {columns, times_.size()};
  record_.columns = columns;
  record_.compared_columns = compared_columns;
  record_.error = estimate_.worst;
  broadcast(comm, record_);
}

void StopTest::note_progress(double measure, bool at_rounding_level) {
  record_.progressing = measure < 0.5 * record_.best;
  record_.tests_without_progress =
      record_.progressing || !at_rounding_level ? 0 : record_.tests_without_progress + 1;
  if (measure < record_.best) {
    record_.best = measure;
    record_.best_columns = record_.columns;
    record_.best_compared_columns = record_.compared_columns;
  }
  record_.hopeless = record_.tests_without_progress >= kTestsWithoutProgress;
}

// The test passes once the smaller basis is good enough, so it aims there and then takes one short
// step more.
void StopTest::plan_next_test() {
  // Convergence tends to quicken.
  constexpr double kCaution = 0.8;
  const double k = space_.size(), least = std::max(1.0, kLeastGrowth * k);
  double growth = 4 * columns_per_test(space_);
  if (estimate_.contraction < 1) {
    const double per_column = -std::log(estimate_.contraction) / (k - record_.compared_columns);
    growth = std::min(growth,
                      kCaution * std::log(estimate_.predicted / (2 * accuracy_.rtol)) / per_column);
  }
  if (estimate_.predicted < 2 * accuracy_.rtol) growth = 0;
  const double most = record_.progressing ? k : 0.3 * k;
  record_.next_columns = static_cast<int>(std::ceil(k + std::max(least, std::min(growth, most))));
}

void StopTest::test_error() {
  const int k = space_.size();
  int compared = record_.columns;
  if (space_.invariant()) {
    compared = k;
  } else if (compared == 0 || k < (1 + kLeastGrowth) * compared || !space_.between_cycles()) {
    // A limit has cut the growth short, so the last test is too close, or there was none.
    if (space_.at_limit())
      compared = record_.compared_columns > 0 ? record_.compared_columns : k / 2;
  }
  compare(k, compared);
  note_progress(estimate_.worst, estimate_.residual_exhausted || record_.best < kSurelyRounding ||
                                     estimate_.worst_beyond_rounding < kSurelyRounding);
  if ((record_.hopeless || space_.invariant()) && estimate_.worst > accuracy_.rtol &&
      estimate_.worst_beyond_rounding <= accuracy_.rtol) {
    record_.error = estimate_.worst_beyond_rounding;
    estimate_.gain_excused = estimate_.gain_excused_beyond_rounding;
  }
  record_.converged = record_.error <= (1 - kCompressionShare) * accuracy_.rtol;
  plan_next_test();
}

void StopTest::test_residual() {
  const int k = space_.size();
  const Projection projection = space_.project(k);
  const ReducedEquation& equation = projection.model.equation;
  Matrix y{{kInfinity}};
  redundantly(task_.problem.comm(), [&] {
    const PhaseTimer timer(Phase::reduced);
    try {
      y = outer(
          ExactIntegrator(equation, 0, equation.Z0, {times_.back()}, Truncation::fast).next());
    } catch (const Breakdown&) {
      // An infinite y gives an infinite residual, and the basis grows.
    }
  });
  record_.residual = space_.residual_norm(y);
  record_.compared_columns = std::exchange(record_.columns, k);
  record_.converged = record_.residual < task_.options.atol;
  const bool at_rounding_level =
      y.rows() == k && norm(projection.defect * y) < 100 * kEpsilon * norm(equation.A) * norm(y);
  note_progress(record_.residual, at_rounding_level);
  constexpr int kCheapTest = 300;
  record_.next_columns = k < kCheapTest ? k + 1 : static_cast<int>((1 + kLeastGrowth) * k);
}

// An earlier basis with a smaller estimate is the better one, unless the last basis has since found
// something that it missed.
void StopTest::fall_back_on_best() {
  const Record last = record_;
  constexpr double kCredible = 1e-2;
  if (!(last.best < kCredible) || last.best_columns == last.columns) return;
  compare(last.columns, last.best_columns);
  const bool contradicted = record_.error > 10 * last.error;
  compare(contradicted ? last.columns : last.best_columns,
          contradicted ? last.compared_columns : last.best_compared_columns);
}

std::optional<Reason> StopTest::run() {
  const bool by_error = task_.options.stop == Stop::error;
  by_error ? test_error() : test_residual();
  broadcast(task_.problem.comm(), record_);
  const bool exhausted = record_.hopeless || space_.invariant();
  if (!record_.converged && !exhausted && !space_.at_limit()) return std::nullopt;

  if (by_error) {
    if (!record_.converged) fall_back_on_best();
  } else {
    const bool earlier = !record_.converged && record_.best_columns > 0;
    const int columns = earlier ? record_.best_columns : record_.columns;
    const int smaller = earlier ? record_.best_compared_columns : record_.compared_columns;
    compare(columns, space_.invariant() && columns == space_.size() ? columns : smaller);
  }

  if (!record_.converged) return exhausted ? Reason::diverged_stagnation : Reason::diverged_max_it;
  if (space_.invariant()) return Reason::converged_invariant_subspace;
  return by_error ? Reason::converged_rtol : Reason::converged_atol;
}

void StopTest::reject(std::vector<double> times_to_watch) {
  broadcast(task_.problem.comm(), times_to_watch);
  times_.insert(times_.end(), times_to_watch.begin(), times_to_watch.end());
  std::sort(times_.begin(), times_.end());
  times_.erase(std::unique(times_.begin(), times_.end()), times_.end());
  record_.best = kInfinity;
  record_.next_columns = static_cast<int>(std::ceil((1 + kLeastGrowth) * space_.size()));
}

}  // namespace pdre
