#include "solvers/algebraic/search.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "dense/riccati.hpp"
#include "solvers/projection/compression.hpp"

namespace pdre {
namespace {

constexpr double kGrowthBetweenTests = 1.2;
constexpr int kTestsWithoutProgress = 3;
// An obstacle this near is there to rounding. One that is nearly there explains a failure.
constexpr double kSureObstacle = 1e-13, kLikelyObstacle = 1e-9;

// The probes may need far more columns than X does, as in a large model with little damping.
int most_columns_for_probes(int columns_for_x) { return std::max(600, 3 * columns_for_x); }

Matrix stabilising_solution(const ReducedEquation& equation, const Samples& previous) {
  const int k = equation.size();
  // Without a cost the answer for a stable model is zero, and not noise around it.
  const bool warm = previous.solved() && norm(equation.C) > 0;
  const Matrix guess = warm ? resized(outer(previous.factors[0]), k, k) : Matrix(k, k);
  const Matrix w = outer(tr(equation.C));
  try {
    if (warm || norm(w) == 0) return refine_riccati(equation.A, equation.B, w, guess);
  } catch (const Breakdown&) {
    // The guess does not stabilise the larger model.
  }
  return solve_riccati(equation.A, equation.B, w);
}

// Unsolved if the projected equation has no stabilising solution, which a larger one may have.
Samples sample_at_infinity(Projection projection, const Samples& previous) {
  Samples samples;
  samples.projection = std::move(projection);
  samples.times = {kInfinity};
  try {
    const Matrix y = stabilising_solution(samples.projection.model.equation, previous);
    const Matrix z = semidefinite_factor(y, 16 * kEpsilon);
    samples.factors = {z};
    samples.residuals = {norm(y) > 0 ? norm(samples.projection.defect * y) / norm(y) : 0};
    samples.sketches = {Gauge(samples.projection).of_factor(z)};
  } catch (const Breakdown&) {
    samples.sketches.clear();
  }
  return samples;
}

}  // namespace

AlgebraicSearch::AlgebraicSearch(const Task& task, const ProjectionSpace& space, Block probes)
    : task_(task),
      space_(space),
      probes_(std::move(probes)),
      accuracy_{task.options.rtol, kInfinity, true, false} {
  if (!task.saved) return;
  // The last comparison is made again, since the tolerance may have changed.
  const Matrix& saved = task.saved->values.at("algebraic");
  latest_.columns = static_cast<int>(saved(0, saved(0, 1) == space.size() ? 2 : 1));
  if (latest_.columns == 0) return;
  Projection projection = space.project(latest_.columns);
  on_root(task.problem.comm(), [&] { current_ = sample_at_infinity(std::move(projection), {}); });
}

void AlgebraicSearch::save(State& state) const {
  state.values["algebraic"] = {{static_cast<double>(probes_.cols()),
                                static_cast<double>(latest_.columns),
                                static_cast<double>(record_.compared_columns)}};
}

bool AlgebraicSearch::due() const {
  const double planned =
      std::max(kGrowthBetweenTests * latest_.columns, 4.0 * space_.arnoldi().block_size());
  return (space_.size() >= planned && space_.between_cycles()) || space_.invariant() ||
         space_.at_limit();
}

// An invariant space is compared with itself, up to rounding errors.
void AlgebraicSearch::compare(Projection projection) {
  const PhaseTimer timer(Phase::reduced);
  obstacle_ = nearest_obstacle(projection, task_.problem.form);
  refuse_if_within(kSureObstacle);
  Samples previous = std::move(current_);
  current_ = sample_at_infinity(std::move(projection), previous);
  if (space_.invariant()) {
    previous = sample_at_infinity(with_rounding_errors(current_.projection), current_);
  }
  estimate_ = estimate_error(current_, previous, accuracy_);
}

void AlgebraicSearch::judge(const Matrix& probes) {
  const PhaseTimer timer(Phase::reduced);
  const Options& options = task_.options;
  const bool at_rounding_level = estimate_.residual_exhausted || space_.invariant();
  latest_.error = at_rounding_level && estimate_.worst > options.rtol
                      ? estimate_.worst_beyond_rounding
                      : estimate_.worst;
  latest_.accurate = options.stop == Stop::error
                         ? latest_.error <= (1 - kCompressionShare) * options.rtol
                         : latest_.residual < options.atol;
  latest_.stabilising =
      latest_.accurate && stabilises(current_.projection, outer(current_.factors[0]), probes);

  const bool progress = latest_.error < 0.5 * record_.best.error;
  record_.tests_without_progress = progress ? 0 : record_.tests_without_progress + 1;
  // An accurate solution that was not confirmed may have lacked an unstable mode.
  if (current_.solved() &&
      (latest_.accurate || record_.best.accurate || latest_.error <= record_.best.error)) {
    record_.best = latest_;
    best_samples_ = current_;
  }
  if (!latest_.accurate) record_.first_accurate_columns = 0;
  if (latest_.accurate && record_.first_accurate_columns == 0) {
    record_.first_accurate_columns = latest_.columns;
  }
  const bool stuck =
      at_rounding_level || record_.best.error < 1e-10 || obstacle_.distance <= kLikelyObstacle;
  record_.hopeless = latest_.accurate
                         ? latest_.columns > most_columns_for_probes(record_.first_accurate_columns)
                         : stuck && record_.tests_without_progress >= kTestsWithoutProgress;
}

void AlgebraicSearch::refuse_if_within(double distance) const {
  if (obstacle_.distance > distance) return;
  throw SolveError(text("the algebraic equation has no stabilising solution",
                        obstacle_.distance > kSureObstacle ? " within working precision: " : ": ",
                        obstacle_.cause, ". A finite -dre_final_time has a solution"));
}

std::optional<Reason> AlgebraicSearch::run() {
  const MPI_Comm comm = task_.problem.comm();
  record_.compared_columns = std::exchange(latest_.columns, space_.size());
  Projection projection = space_.project(space_.size());
  const Matrix y = from_root(comm, [&] {
    compare(std::move(projection));
    return current_.solved() ? outer(current_.factors[0]) : Matrix{{kInfinity}};
  });
  latest_.residual = space_.residual_norm(y);
  const Matrix probes = space_.arnoldi().coordinates(probes_);
  on_root(comm, [&] { judge(probes); });
  broadcast(comm, latest_);
  broadcast(comm, record_);

  if (latest_.stabilising) {
    if (space_.invariant()) return Reason::converged_invariant_subspace;
    return task_.options.stop == Stop::error ? Reason::converged_rtol : Reason::converged_atol;
  }
  const bool exhausted = record_.hopeless || space_.invariant();
  if (!exhausted && !space_.at_limit()) return std::nullopt;
  on_root(comm, [&] {
    // A solution that is good but for the tolerance shows that the obstacle is none.
    if (exhausted && (latest_.accurate || record_.best.error > 1e-3)) {
      refuse_if_within(kLikelyObstacle);
    }
    if (space_.invariant() ? current_.solved() : best_samples_.solved()) return;
    throw SolveError(space_.invariant()
                         ? "the algebraic equation has no stabilising solution within working "
                           "precision. A finite -dre_final_time has a solution"
                         : "no projected equation had a stabilising solution. Either the model has "
                           "none, or it needs a larger -dre_max_it or -dre_max_columns");
  });
  return exhausted ? Reason::diverged_stagnation : Reason::diverged_max_it;
}

}  // namespace pdre
