#include "driver/solve.hpp"

#include <slepcsys.h>

#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "core/text.hpp"
#include "driver/combinations.hpp"
#include "driver/report.hpp"
#include "driver/run_observer.hpp"
#include "operators/make_operator.hpp"
#include "problem/capacity.hpp"
#include "problem/option_table.hpp"
#include "solvers/solver.hpp"

namespace pdre {
namespace {

// Hardly any solution has a smaller basis, unless the whole space is smaller.
constexpr PetscInt kFewColumns = 16;

// After PetscInitialize this only registers SLEPc with PETSc, and needs no SlepcFinalize.
void require_slepc() {
  PetscBool ready = PETSC_FALSE;
  check(SlepcInitialized(&ready));
  if (ready == PETSC_FALSE) check(SlepcInitializeNoArguments());
}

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
    case Type::rosenbrock:
      return solve_by_bdf(std::move(task));
    case Type::splitting:
      return solve_by_splitting(std::move(task));
    case Type::dense:
      return solve_dense(std::move(task));
    case Type::projection:
      break;
  }
  return solve_by_projection(std::move(task));
}

SolutionData run_until_stopped(Task task) {
  const Layout layout = task.problem.layout();
  try {
    return run_solver(std::move(task));
  } catch (const Stopped&) {
    SolutionData nothing;
    nothing.reason = Reason::stopped;
    nothing.V = Block(layout, 0);
    return nothing;
  }
}

// What the gain needs beside V and Y, so that the Solution does not depend on the Problem.
void add_gain_factors(SolutionData& solution, const ProblemData& problem, const Operator& pencil) {
  solution.form = problem.form;
  solution.axis = problem.axis;
  solution.holds_x = !problem.whole_state.running &&
                     (!problem.whole_state.terminal || std::isinf(problem.final_time));
  solution.weights = problem.weights;
  solution.VtB = dot(solution.V, problem.B);
  if (problem.source.has_mass()) {
    solution.EtV = pencil.apply_et(solution.V);
  }
  if (problem.weights.coupled() && solution.plain()) solution.Ct = problem.Ct;
}

void note_idle_options(SolutionData& solution, const Options& options) {
  const std::string stem = "-" + options.prefix + "dre_";
  if (options.dt > 0 && !steps_in_time(options)) {
    solution.notes.push_back(text(stem, "dt has no effect without ", stem, "integrator bdf"));
  }
  if (options.atol != Options().atol && options.stop != Stop::residual) {
    solution.notes.push_back(text(stem, "atol has no effect without ", stem, "stop residual"));
  }
}

// Whoever sets -dre_dt has chosen the time-stepping error. Nobody has chosen that of the default.
void judge_default_step(SolutionData& solution, const Options& options) {
  constexpr double kLargestError = 0.1, kAim = 0.01;
  const double error = solution.time_error_estimate;
  if (options.dt > 0 || error <= kLargestError || static_cast<int>(solution.reason) < 0) return;
  double step = 0;
  for (std::size_t i = 1; i < solution.times.size(); ++i) {
    step = std::max(step, solution.times[i] - solution.times[i - 1]);
  }
  // So far from convergence no method shows more than the first order.
  solution.reject(
      formatted("the default time step of %g leaves an error of %.0e. Try -%sdre_dt %.0e", step,
                error, options.prefix.c_str(), step * kAim / std::min(error, 1.0)));
}

LinearSolverSettings linear_solver_settings(const Options& options) {
  LinearSolverSettings settings{.prefix = options.prefix, .rtol = options.rtol};
  // ADI's grid of shifts has about this many points on a spectrum of seven decades.
  if (options.type == Type::bdf_adi) settings.max_factorizations = 12;
  if (options.max_factorizations > 0) settings.max_factorizations = options.max_factorizations;
  settings.solver_ranks = options.solver_ranks;
  return settings;
}

// A weight on the whole state needs the states that the inputs reach.
std::unique_ptr<Operator> operator_for_states(const ProblemData& problem, Operator& pencil,
                                              const LinearSolverSettings& settings) {
  if (!problem.whole_state.any()) return nullptr;
  PencilSource source = problem.source.transposed();
  if (!source.flipped) source.second_order = nullptr;  // Its Operator has coordinates of its own.
  std::unique_ptr<Operator> transposed = make_operator(source, settings);
  require_weights_on_states(problem, pencil, *transposed);
  return transposed;
}

}  // namespace

std::shared_ptr<SolutionData> solve_to_data(const Problem& problem, const Options& given) {
  const double start = wall_seconds();
  const Profile profile_before = current_profile();
  const ProblemData& data = problem.data();
  require_slepc();
  const QuietErrors quiet;
  check_options(given);
  Options options = given;
  if (data.whole_state.any() && options.basis == Basis::automatic) options.basis = Basis::rational;
  check_horizon(data, options);
  check_combination(data, options);

  // The other solvers measure errors in their own coordinates, and so take the first-order form.
  PencilSource source = data.source;
  if (options.type != Type::projection) source.second_order = nullptr;
  const LinearSolverSettings settings = linear_solver_settings(options);
  const std::unique_ptr<Operator> pencil = make_operator(source, settings);
  RunObserver observer(data, *pencil, options);
  std::optional<ProblemData> restated;
  Matrix algebraic_d;
  if (std::optional<Ports> ports = pencil->restated(data.B, data.Ct, data.Z0)) {
    if (norm(ports->feedthrough) > 0) algebraic_d = ports->feedthrough;
    restated = with_ports(data, std::move(*ports));
  }
  const ProblemData& solved = restated ? *restated : data;
  std::unique_ptr<Operator> transposed = operator_for_states(data, *pencil, settings);
  auto solution = std::make_shared<SolutionData>(run_until_stopped(
      {solved, options, *pencil, observer, observer.saved_state(), transposed.get(), [&](const Matrix& coefficients) {
    return make_operator(frozen_source(data, coefficients), settings);
  }}));
  transposed.reset();
  pencil->release();

  add_gain_factors(*solution, solved, *pencil);
  solution->algebraic_D = std::move(algebraic_d);
  solution->V = pencil->in_user_coordinates(std::move(solution->V));
  note_idle_options(*solution, options);
  judge_default_step(*solution, options);
  solution->options = given;
  solution->early_until = solution->times.size() > 1 ? solution->times[1] : 0;
  solution->history = observer.history();
  solution->profile = current_profile() - profile_before;
  solution->solve_seconds =
      max_over_ranks(data.comm(), wall_seconds() - start - observer.io_seconds());
  print_requested_reports(data, *solution);
  return solution;
}

Solution solve(const Problem& problem, const Options& options) {
  return Solution(solve_to_data(problem, options));
}

}  // namespace pdre
