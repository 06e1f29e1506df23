// Chooses the Dynamics and the start of the basis, and tries another start if rounding defeats one.

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "reduced/obstacle.hpp"
#include "solvers/projection/estimator.hpp"
#include "solvers/projection/kept_basis.hpp"
#include "solvers/projection/projection.hpp"

namespace pdre {
namespace {

// The whole space costs n³. It may take some ten seconds to rescue a solve, and about one to give a
// second opinion on a refusal or on a gain that was too small for the basis.
constexpr int kLargestRescue = 1000, kLargestSecondOpinion = 300;

std::unique_ptr<Dynamics> make_dynamics(const Task& task) {
  if (task.options.integrator == Integrator::bdf) return bdf_dynamics(bdf_settings(task));
  const ProblemData& problem = task.problem;
  return exact_dynamics(problem.final_time, problem.form, problem.axis, coefficients_of(problem));
}

// Unit rows for boundary values, in both A and E, are the usual cause.
void refuse_isolated_unstable_states(const Task& task, const Dynamics& dynamics) {
  constexpr int kShown = 5;
  const Block rates = task.pencil.isolated_rates();
  const Layout& layout = rates.layout;
  std::vector<double> found;
  double fastest = 0;
  for (int i = 0; i < layout.local_rows() && rates.cols() > 0; ++i) {
    if (!(rates.local(i, 0) > 0) || norm(rows(task.problem.B.local, i, 1)) > 0) continue;
    found.push_back(static_cast<double>(layout.first_row() + i + 1));
    fastest = std::max(fastest, rates.local(i, 0));
  }
  const double count = sum_over_ranks(layout.comm(), static_cast<double>(found.size()));
  if (count == 0) return;
  std::string list;
  for (double row = 0, shown = 0; shown < std::min<double>(count, kShown); ++shown) {
    const auto next = std::ranges::upper_bound(found, row);
    row = -max_over_ranks(layout.comm(), next == found.end() ? -kInfinity : -*next);
    list += formatted("%s%.0f", list.empty() ? "" : ", ", row);
  }
  if (count > kShown) list += formatted(" and %.0f more", count - kShown);
  const bool filter = task.problem.form == Form::filter;
  Obstacle obstacle =
      unreached_mode(max_over_ranks(layout.comm(), fastest), filter, norm(task.problem.B) == 0);
  obstacle.cause +=
      text(". In A and E ", filter ? "column" : "row", count > 1 ? "s " : " ", list,
           count > 1 ? " hold" : " holds",
           " only a diagonal entry, as unit boundary rows do: negate it in A, or remove the state");
  throw SolveError(dynamics.failure(obstacle, false));
}

// Gershgorin's theorem says little of the unit circle, and that of the mean of A nothing of how
// fast its terms let a mode grow. Penalised rows are split off a constant A only.
SpectralBounds bounds_for(const Task& task) {
  if (task.problem.axis.discrete) return {{.axis = task.problem.axis}};
  SpectralBounds bounds = task.pencil.spectral_bounds();
  if (!task.problem.terms.A.empty()) bounds.range = {.height = bounds.range.height};
  if (task.problem.terms.any()) bounds.penalised.clear();
  return bounds;
}

// Those with fewer fast modes come first. A checkpoint resumes the one that it was written by.
std::vector<Start> starts_for(const Task& task, const SpectralBounds& bounds) {
  const std::vector<double> times = stored_times(task.problem, task.options);
  const double rtol = task.options.rtol, first_time = times.at(times.size() > 1 ? 1 : 0);
  const bool saved = task.saved.has_value();
  const double saved_rate = saved && task.saved->values.contains("rate_left_out")
                                ? task.saved->values.at("rate_left_out")(0, 0)
                                : 0;
  if (task.problem.whole_state.any()) return {{bounds.range}};
  std::vector<Start> starts;
  // Beside the rows above a wide gap even the fastest of the other modes are lost in rounding.
  bool swamped = false;
  for (const PenalisedRows& rows : bounds.penalised) {
    // Their modes must be gone long before the first stored time.
    const bool negligible =
        rows.rate * first_time * rtol >= 1 && task.options.basis != Basis::polynomial;
    const bool resumes = std::abs(rows.rate - saved_rate) <= 1e-6 * rows.rate;
    if (swamped || !(saved && starts.empty() ? resumes : negligible)) continue;
    starts.push_back({bounds.range, &rows});
    swamped = kEpsilon * rows.rate > rtol * rows.other_rates;
  }
  if (!swamped) starts.push_back({bounds.range});
  starts.push_back({bounds.range, nullptr, true});
  return starts;
}

bool converged(const SolutionData& solution) { return static_cast<int>(solution.reason) > 0; }

// Whether this start may do better than the attempts so far, at a cost that is worth it.
bool is_worth_trying(const Start& start, const std::optional<SolutionData>& best,
                     const Task& task) {
  const bool stagnated = best && best->reason == Reason::diverged_stagnation;
  if (!start.coordinates) return !best || stagnated;
  const PetscInt n = task.problem.layout().size();
  if (n > task.options.max_columns || task.options.stop != Stop::error ||
      task.options.rtol < 100 * kEpsilon)
    return false;
  return stagnated
             ? n <= kLargestRescue
             : n <= kLargestSecondOpinion && (!best || (converged(*best) && best->gain_excused));
}

bool is_better(const SolutionData& a, const SolutionData& b) {
  if (converged(a) != converged(b)) return converged(a);
  return converged(a) ? !a.gain_excused : a.error_estimate < b.error_estimate;
}

}  // namespace

SolutionData solve_by_projection(Task given) {
  const std::unique_ptr<Dynamics> dynamics = make_dynamics(given);
  // The limit forgets the initial value, so the bases of finite and infinite horizons differ.
  const bool forever = std::isinf(given.problem.final_time);
  std::optional<ProblemData> without_z0;
  if (forever) {
    if (!given.problem.axis.discrete) refuse_isolated_unstable_states(given, *dynamics);
    without_z0.emplace(given.problem).Z0 = Block(given.problem.layout(), 0);
    without_z0->whole_state.terminal = nullptr;
  }
  KeptBasis temporary, &kept = given.kept != nullptr ? *given.kept : temporary;
  if (given.saved) kept.forget();  // A checkpoint comes first.
  if (kept.arnoldi) given.saved = std::move(kept.state);
  if (given.saved && std::isinf(given.saved->get<PoleState>("rule_").horizon) != forever)
    given.saved.reset();
  const ProblemData& problem = without_z0 ? *without_z0 : given.problem;
  if (!kept.bounds) kept.bounds = bounds_for(given);

  Observer unobserved;  // The whole space has no steps to show or to save.
  std::optional<SolutionData> best;
  std::exception_ptr failure;
  for (const Start& start : starts_for(given, *kept.bounds)) {
    if (!is_worth_trying(start, best, given)) continue;
    if (!given.saved && !start.coordinates) kept.forget();
    Task task{problem,
              given.options,
              given.pencil,
              start.coordinates ? unobserved : given.observer,
              std::exchange(given.saved, std::nullopt),
              given.transposed,
              given.frozen,
              start.coordinates ? nullptr : given.kept};
    try {
      SolutionData solution = project_and_solve(task, *dynamics, start);
      if (!best || is_better(solution, *best)) best = std::move(solution);
    } catch (const NoProjectedSolution&) {
      if (!failure) failure = std::current_exception();
    }
  }
  if (!best) std::rethrow_exception(failure);
  return std::move(*best);
}

}  // namespace pdre
