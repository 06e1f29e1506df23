#include "driver/solve.hpp"

#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "core/text.hpp"
#include "driver/combinations.hpp"
#include "driver/game.hpp"
#include "driver/report.hpp"
#include "driver/run_observer.hpp"
#include "driver/time_steps.hpp"
#include "driver/workspace.hpp"
#include "operators/constraints.hpp"
#include "operators/first_order_form.hpp"
#include "problem/capacity.hpp"
#include "problem/evaluation.hpp"
#include "problem/option_table.hpp"
#include "solvers/solver.hpp"

namespace pdre {
namespace {

// Hardly any solution has a smaller basis, unless the whole space is smaller.
constexpr PetscInt kFewColumns = 16;

bool steps_in_time(const Options& options) {
  if (options.type == Type::projection) return options.integrator == Integrator::bdf;
  return true;
}

void check_infinite_horizon(const Options& options) {
  const std::string stem = "-" + options.prefix + "dre_";
  if (steps_in_time(options)) {
    throw InputError(text("an infinite horizon has no time steps: it needs ", stem,
                          "type projection and ", stem, "integrator exact"));
  }
  if (!options.times.empty()) throw InputError(stem + "times needs a finite final time");
}

void check_horizon(const ProblemData& problem, const Options& options) {
  if (std::isinf(problem.final_time)) return check_infinite_horizon(options);
  const double steps = std::min<double>(options.steps, problem.final_time / problem.axis.period);
  const double count = options.times.empty() ? steps + 1 : options.times.size();
  const auto columns = static_cast<int>(std::min(problem.layout().size(), kFewColumns));
  require_room_for_series(problem.comm(), count, columns);
  if (!options.times.empty()) stored_times(problem, options);
  if (steps_in_time(options) && options.dt > 0 &&
      problem.final_time / options.dt >= std::numeric_limits<int>::max()) {
    throw InputError(text("-", options.prefix, "dre_dt ", options.dt, " is too small: it takes ",
                          problem.final_time / options.dt, " steps to the final time"));
  }
}

SolutionData run_solver(Task task) {
  switch (task.options.type) {
    case Type::bdf_newton:
    case Type::bdf_adi:
      return solve_by_bdf(std::move(task));
    case Type::rosenbrock:
      return solve_by_rosenbrock(std::move(task));
    case Type::splitting:
      return solve_by_splitting(std::move(task));
    case Type::dense:
      return solve_dense(std::move(task));
    case Type::projection:
      break;
  }
  return solve_by_projection(std::move(task));
}

SolutionData run_until_stopped(const Problem& problem, Task task) {
  const Layout layout = task.problem.layout();
  try {
    if (steps_in_time(task.options))
      return solve_in_time_steps(problem, std::move(task), run_solver);
    return run_solver(std::move(task));
  } catch (const Stopped&) {
    SolutionData nothing;
    nothing.reason = Reason::stopped;
    nothing.V = Block(layout, 0);
    return nothing;
  }
}

// What the gain needs beside V and Y, so that the Solution does not depend on the Problem.
void add_gain_factors(SolutionData& solution, const ProblemData& problem) {
  solution.form = problem.form;
  solution.axis = problem.axis;
  solution.holds_x = !problem.whole_state.running &&
                     (!problem.whole_state.terminal || std::isinf(problem.final_time));
  solution.weights = problem.weights;
  solution.gamma = problem.gamma;
  PencilSource without_g = problem.source;
  without_g.G = nullptr;
  if (!has_constraints(without_g))
    solution.input_rows = problem.layout().size() / (problem.source.second_order ? 2 : 1);
  solution.VtB = dot(solution.V, problem.B);
  if (complete_gain(solution) && problem.weights.coupled()) solution.Ct = problem.Ct;
}

}  // namespace

std::shared_ptr<SolutionData> solve_once(const Problem& problem, const Options& given,
                                         std::unique_ptr<Workspace>* kept,
                                         const SolutionData* earlier) {
  const double start = wall_seconds();
  const Profile profile_before = current_profile();
  const ProblemData& data = problem.data();
  const QuietErrors quiet;
  check_options(given);
  Options options = given;
  if (data.whole_state.any() && options.basis == Basis::automatic) options.basis = Basis::rational;
  check_horizon(data, options);
  require_room_for_solve(data);
  check_combination(data, options);

  std::unique_ptr<Workspace> own;
  std::unique_ptr<Workspace>& workspace = kept != nullptr ? *kept : own;
  if (workspace && (!workspace->serves(data, options) || workspace->products_have_changed(data) ||
                    !workspace->follow_inputs(data)))
    workspace.reset();
  if (!workspace) {
    workspace = std::make_unique<Workspace>(data, options, Renumbering::of(data, options), earlier);
    if (kept != nullptr) workspace->remember_products(data);
  }
  Operator& pencil = *workspace->pencil;
  const RowPermutation* order =
      workspace->renumbering ? &workspace->renumbering->states() : nullptr;
  const Problem ordered = workspace->in_order(problem);
  // A checkpoint belongs to the equation as it was given.
  const std::unique_ptr<Operator> as_given =
      workspace->nearby && !options.checkpoint.empty()
          ? make_operator(ordered.data().source, {.prefix = options.prefix})
          : nullptr;
  RunObserver observer(data, as_given ? *as_given : pencil, options, order,
                       workspace->nearby ? workspace->nearby->choice : 0);
  std::optional<ProblemData> restated;
  if (workspace->ports) {
    restated = with_ports(ordered.data(), *workspace->ports);
    restated->terms = workspace->terms;
    restated->Bw = workspace->Bw;
    restated->gamma = data.gamma;
    if (data.gamma > 0 && workspace->disturbs_outputs) {
      throw InputError(
          "Bw reaches the outputs at once, through the algebraic equations. The game needs a "
          "disturbance that acts on the differential ones");
    }
    if (const auto& nearby = workspace->nearby) {
      restated->source = nearby->problem.source;
      restated->whole_state = nearby->problem.whole_state;
    }
  }
  const ProblemData& solved = restated ? *restated : ordered.data();
  // The basis of a checkpoint may lack the outputs that its Q does not weigh, so it is not kept.
  std::optional<SavedState> saved = observer.saved_state();
  if (saved) workspace->basis.forget();
  KeptBasis* const basis = kept != nullptr && !saved ? &workspace->basis : nullptr;
  auto solution = std::make_shared<SolutionData>(run_until_stopped(
      ordered,
      {solved,
       options,
       pencil,
       observer,
       std::move(saved),
       workspace->transposed.get(),
       [&](const Matrix& coefficients) { return workspace->frozen(ordered.data(), coefficients); },
       basis,
       {},
       order ? &order->sources() : nullptr}));
  observer.end_progress_line();
  if (own) {
    own->transposed.reset();
    pencil.release();
  }

  add_gain_factors(*solution, solved);
  // There is room for two copies of V, and moving it between the ranks takes both.
  const auto mass = [&](const Block& x) { return pencil.apply_et(x); };
  const bool moves = order != nullptr && size_of(data.comm()) > 1 && !workspace->nearby;
  if (solved.source.has_mass() && !moves) solution->EtV = mass(solution->V);
  if (workspace->nearby) workspace->nearby->complete(*solution, options.rtol);
  if (workspace->renumbering) workspace->renumbering->undo(*solution);
  if (solved.source.has_mass() && moves) solution->EtV = order->through(mass, solution->V);
  if (restated && norm(workspace->ports->feedthrough) > 0)
    solution->algebraic_D = workspace->ports->feedthrough;
  for (std::string& note : idle_option_notes(given, data))
    solution->notes.push_back(std::move(note));
  if (solution->reason == Reason::diverged_stagnation && !data.axis.discrete &&
      resembles_structure(data.source, options.prefix))
    solution->notes.emplace_back("if this is a structure, it keeps more digits with -M and -K");
  solution->options = given;
  solution->early_until = solution->times.size() > 1 ? solution->times[1] : 0;
  solution->history = observer.history();
  solution->profile = current_profile() - profile_before;
  solution->solve_seconds =
      max_over_ranks(data.comm(), wall_seconds() - start - observer.io_seconds());
  print_requested_reports(data, *solution);
  return solution;
}

std::shared_ptr<SolutionData> solve_to_data(const Problem& problem, const Options& options,
                                            std::unique_ptr<Workspace>* kept,
                                            const SolutionData* earlier) {
  if (problem.data().gamma > 0) return solve_game(problem, options, kept);
  return solve_once(problem, options, kept, earlier);
}

Solution solve(const Problem& problem, const Options& options) {
  return Solution(solve_to_data(problem, options));
}

}  // namespace pdre
