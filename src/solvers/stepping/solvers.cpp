// The solvers that step the full equation in time.

#include <algorithm>

#include "core/text.hpp"
#include "reduced/bdf_schedule.hpp"
#include "solvers/stepping/adi.hpp"
#include "solvers/stepping/arnoldi_lyapunov.hpp"
#include "solvers/stepping/bdf_step.hpp"
#include "solvers/stepping/march.hpp"
#include "solvers/stepping/rosenbrock_step.hpp"
#include "solvers/stepping/strang_step.hpp"

namespace pdre {
namespace {

using namespace stepping;

constexpr int kAdiIterations = 2000;

TimeGrid time_grid(const Task& task) {
  TimeGrid grid{time_step_order(task.options), 0, stored_times(task.problem, task.options), {}};
  double time = 0;
  for (const BdfStep& step : bdf_schedule(bdf_settings(task), grid.stored_times)) {
    grid.points.push_back({step.time, step.stored >= 0});
    grid.dt = std::max(grid.dt, step.time - std::exchange(time, step.time));
  }
  return grid;
}

// The basis that the options ask for, or else `preferred` if the pencil allows it.
Basis chosen_basis(const Options& options, const StandardForm& equation, Basis preferred) {
  if (options.basis != Basis::automatic) return options.basis;
  if (!options.poles.empty()) return Basis::rational;
  return equation.has_solves() ? preferred : Basis::polynomial;
}

// `poles` are those of the rational basis unless the options give some, and the first is that of
// the extended one.
KrylovPlan krylov_plan(const Task& task, Basis basis, std::vector<double> poles) {
  const Options& options = task.options;
  if (basis == Basis::polynomial) poles = {kInfinity};
  if (basis == Basis::extended) poles = {poles.front(), kInfinity};
  if (basis == Basis::rational && !options.poles.empty()) poles = options.poles;
  return {std::move(poles), options.max_it, options.max_columns, task.observer};
}

const char* name_of(Basis basis) {
  return basis == Basis::polynomial ? "polynomial"
         : basis == Basis::extended ? "extended"
                                    : "rational";
}

SolutionData described(SolutionData solution, const Task& task, std::string method) {
  solution.method = std::move(method);
  solution.linear_solver = task.pencil.description();
  return solution;
}

SolutionData solve_by_newton(Task& task) {
  const TimeGrid grid = time_grid(task);
  StandardForm equation(task.problem, task.pencil, grid.points.front().time);
  const Basis basis = chosen_basis(task.options, equation, Basis::extended);
  const LyapunovSolver by_arnoldi = [&](ClosedLoop& loop, double s, double h, const Ldlt& R,
                                        double tolerance) {
    const double pole = pole_for_step(h);
    const KrylovPlan plan = krylov_plan(task, basis, {4 * pole, 64 * pole, kInfinity});
    return solve_lyapunov_by_arnoldi(loop, s, R, tolerance, plan);
  };
  const int order = task.options.bdf_order;
  return described(march(task, equation, grid, bdf_stepper(equation, order, by_arnoldi)), task,
                   text("BDF", order, ", Newton with ", name_of(basis), " block Arnoldi"));
}

LyapunovSolver by_adi(const Task& task) {
  const int max_it = task.options.max_it > 0 ? task.options.max_it : kAdiIterations;
  return [max_it, &observer = task.observer, complex_shifts = true](
             ClosedLoop& loop, double s, double /*h*/, const Ldlt& R, double tolerance) mutable {
    return solve_lyapunov_by_adi(loop, complex_shifts, s, R, tolerance, max_it, observer);
  };
}

SolutionData solve_by_adi(Task& task) {
  const Options& options = task.options;
  const TimeGrid grid = time_grid(task);
  StandardForm equation(task.problem, task.pencil, grid.points.front().time);
  const Step step = bdf_stepper(equation, options.bdf_order, by_adi(task));
  return described(march(task, equation, grid, step), task,
                   text("BDF", options.bdf_order, ", Newton with low-rank ADI"));
}

}  // namespace

int time_step_order(const Options& options) {
  if (options.type == Type::splitting) return 2;
  return options.type == Type::rosenbrock ? options.rosenbrock_order : options.bdf_order;
}

BdfSettings bdf_settings(const Task& task) {
  const ProblemData& problem = task.problem;
  const Options& options = task.options;
  // A one-step method takes the steps that it is given as BDF1 does, without a graded start.
  const bool one_step = options.type == Type::splitting || options.type == Type::rosenbrock;
  const int order = one_step && task.interval_dt.empty() ? 1 : time_step_order(options);
  const Matrix bt_z0 = dot(problem.B * problem.weights.input_scaling, problem.Z0);
  return {order, options.dt, agreed(problem.comm(), initial_rate(bt_z0)), task.interval_dt};
}

SolutionData solve_by_bdf(Task task) {
  return task.options.type == Type::bdf_adi ? solve_by_adi(task) : solve_by_newton(task);
}

SolutionData solve_by_rosenbrock(Task task) {
  const int order = task.options.rosenbrock_order;
  const TimeGrid grid = time_grid(task);
  StandardForm equation(task.problem, task.pencil, grid.points.front().time);
  const Step step = rosenbrock_stepper(equation, order, by_adi(task));
  return described(march(task, equation, grid, step), task,
                   text("Rosenbrock of order ", order, " with low-rank ADI"));
}

SolutionData solve_by_splitting(Task task) {
  const TimeGrid grid = time_grid(task);
  StandardForm equation(task.problem, task.pencil, grid.points.front().time);
  const Basis basis = chosen_basis(task.options, equation, Basis::rational);
  // Shift-and-invert converges at a rate that does not depend on the stiffness, best near 10/h.
  const Step step = strang_stepper(
      equation, [&](double h) { return krylov_plan(task, basis, {16 * pole_for_step(h)}); });
  return described(march(task, equation, grid, step), task,
                   text("Strang splitting, exponentials by ", name_of(basis), " block Arnoldi"));
}

}  // namespace pdre
