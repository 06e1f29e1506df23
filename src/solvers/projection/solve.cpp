// Chooses the Dynamics and the Subspace for a task.

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "reduced/game.hpp"
#include "reduced/obstacle.hpp"
#include "solvers/projection/estimator.hpp"
#include "solvers/projection/kept_basis.hpp"
#include "solvers/projection/projection.hpp"
#include "solvers/projection/step_error.hpp"

namespace pdre {
namespace {

// The whole space costs n³. It may take some ten seconds after stagnation, and about one after a
// refusal or a gain that was too small for the basis.
constexpr int kLargestAfterStagnation = 1000, kLargestAfterOtherFailure = 300;
// It takes those seconds at this size if it needs thousands of time steps.
constexpr int kLargestWithShortSteps = 40;

std::unique_ptr<Dynamics> make_dynamics(const Task& task) {
  if (task.options.integrator == Integrator::bdf) return bdf_dynamics(bdf_settings(task));
  const ProblemData& problem = task.problem;
  if (problem.gamma > 0) return game_dynamics(problem.final_time);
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
    found.push_back(1 + (task.given_rows != nullptr ? task.given_rows->local(i, 0)
                                                    : static_cast<double>(layout.first_row() + i)));
    fastest = std::max(fastest, rates.local(i, 0));
  }
  const double count = sum_over_ranks(layout.comm(), static_cast<double>(found.size()));
  if (count == 0) return;
  std::ranges::sort(found);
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

bool allows_whole_space(const Task& task) {
  const PetscInt n = task.problem.layout().size();
  return n <= std::min(kLargestAfterStagnation, task.options.max_columns) &&
         task.options.stop == Stop::error && task.options.rtol >= 100 * kEpsilon &&
         !task.problem.whole_state.any();
}

SolutionData solve_in_whole_space(const Task& task, const Spectrum& spectrum,
                                  const Dynamics& dynamics) {
  Observer unobserved;  // The whole space has no steps to show or to save.
  Task whole{task.problem, task.options, task.pencil, unobserved, std::nullopt};
  return project_and_solve(whole, spectrum, dynamics, make_whole_space);
}

// Whether the model's own coordinates may do better than the basis, at a cost that is worth it.
bool whole_space_may_do_better(const Task& task, const std::optional<SolutionData>& first) {
  const PetscInt n = task.problem.layout().size();
  if (!allows_whole_space(task)) return false;
  if (first && first->rejection.starts_with(kFaintGrowth)) return n <= kLargestWithShortSteps;
  if (first && first->reason == Reason::diverged_stagnation) return true;
  return n <= kLargestAfterOtherFailure &&
         (!first || (first->converged() && first->gain_below_floor));
}

bool is_better(const SolutionData& a, const SolutionData& b) {
  if (a.converged() != b.converged()) return a.converged();
  return a.converged() ? !a.gain_below_floor : a.error_estimate < b.error_estimate;
}

// A run that resumes would not know what the basis began with, and a game needs a Krylov space.
// Beside a penalty a Krylov space keeps more digits of the slow rates, and it finds the faint
// growing modes of a constant A far sooner than residuals do.
bool may_inherit(const Task& task, const KeptBasis& kept) {
  const Options& options = task.options;
  const Rates& rates = kept.spectrum.value().rates;
  if (task.problem.terms.A.empty() &&
      !(kept.spectrum->range.abscissa() <= 1 / task.problem.final_time))
    return false;
  return options.stop == Stop::error && options.checkpoint.empty() && task.problem.gamma == 0 &&
         rates.fastest == rates.bulk && kept.inherited.cols() <= options.max_columns / 2;
}

SolutionData solve_on_a_basis(Task& task, const Spectrum& spectrum, const Dynamics& dynamics) {
  const bool inherits = task.kept != nullptr && task.kept->inherited.cols() > 0;
  const bool krylov = !task.problem.whole_state.any() && task.problem.terms.A.empty() && !inherits;
  const SubspaceFactory make = krylov ? make_arnoldi_space : make_residual_space;
  std::optional<SolutionData> first;
  std::exception_ptr first_failure;
  try {
    first = project_and_solve(task, spectrum, dynamics, make);
  } catch (const NoProjectedSolution&) {
    if (!inherits && !whole_space_may_do_better(task, first)) throw;
    first_failure = std::current_exception();
  }
  // Inherited columns count against the limit, and a stiff A rounds their products.
  if (inherits && (!first || first->reason == Reason::diverged_stagnation ||
                   first->reason == Reason::diverged_max_it)) {
    task.kept->inherited = {};
    task.kept->forget();
    task.saved.reset();
    return solve_on_a_basis(task, spectrum, dynamics);
  }
  if (!whole_space_may_do_better(task, first)) return std::move(first.value());
  try {
    SolutionData second = solve_in_whole_space(task, spectrum, dynamics);
    if (!first || is_better(second, *first)) return second;
  } catch (const NoProjectedSolution&) {
    if (first_failure) std::rethrow_exception(first_failure);
  }
  return std::move(first.value());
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
  if (!kept.spectrum) kept.spectrum = spectrum_of(given);
  if (kept.inherited.cols() > 0 && !may_inherit(given, kept)) {
    kept.inherited = {};
    kept.forget();
  }
  if (given.saved) kept.forget();  // A checkpoint comes first.
  if (kept.columns) given.saved = std::move(kept.state);
  if (given.saved && std::isinf(given.saved->get<PoleState>("rule_").horizon) != forever)
    given.saved.reset();
  if (!given.saved) kept.forget();
  Task task{without_z0 ? *without_z0 : given.problem,
            given.options,
            given.pencil,
            given.observer,
            std::move(given.saved),
            given.transposed,
            given.frozen,
            given.kept};
  if (!task.problem.source.needs_own_coordinates)
    return solve_on_a_basis(task, *kept.spectrum, *dynamics);
  try {
    if (allows_whole_space(task)) return solve_in_whole_space(task, *kept.spectrum, *dynamics);
  } catch (const NoProjectedSolution&) {
    if (task.problem.gamma > 0) throw;  // Otherwise rounding is the likelier cause.
  }
  throw SolveError(
      "the result depends on the size of the penalty, whose modes are too fast to resolve. Keep "
      "noises and terminal costs off the states that it holds, or else take a larger -dre_rtol, "
      "-dre_all_times 0 or a smaller penalty");
}

}  // namespace pdre
