// The reference solver for small n. Rank 0 holds X whole and integrates it with PETSc's TS.

#include <limits>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "problem/capacity.hpp"
#include "solvers/dense_march.hpp"
#include "solvers/solver.hpp"

namespace pdre {
namespace {

// The n×n arrays of TS, of the stage solver and of the exact flow.
constexpr double kArraysHeld = 60;
constexpr int kStepsBetweenReports = 100;

void require_small(const ProblemData& problem, const Options& options, std::size_t times) {
  const auto n = static_cast<double>(problem.layout().size());
  const double bytes = kArraysHeld * n * n * sizeof(double);
  const std::string subject = formatted("-dre_type dense with n = %.0f states", n);
  const std::string advice = "Use -dre_type projection";
  require_memory(problem.comm(), rank_of(problem.comm()) == 0 ? bytes : 0, subject, advice);
  if (n * n > std::numeric_limits<int>::max())
    throw InputError(text(subject, " has too many unknowns. ", advice));
  if (n > options.max_columns) {
    throw InputError(text(subject, " has the identity for its basis, but -dre_max_columns is ",
                          options.max_columns, ". ", advice));
  }
  require_room_for_series(problem.comm(), static_cast<double>(times), static_cast<int>(n));
}

// The system in the state E x, whose Riccati equation has the same X and no mass matrix.
ReducedModel whole_model(const ProblemData& problem, Operator& pencil, const Block& unit) {
  const auto transposed = [&](const Block& x) { return dot(x, unit); };
  ReducedModel model = reduced_model(transposed(pencil.apply(unit)), dot(unit, problem.B),
                                     transposed(pencil.solve_et(problem.Ct)), dot(unit, problem.Z0),
                                     problem.weights);
  model.compression = identity(unit.cols());
  return model;
}

}  // namespace

SolutionData solve_dense(Task task) {
  const MPI_Comm comm = task.problem.comm();
  const bool root = rank_of(comm) == 0;
  SolutionData solution;
  solution.times = stored_times(task.problem, task.options);
  require_small(task.problem, task.options, solution.times.size());
  solution.V = identity_block(task.problem.layout());
  solution.model = whole_model(task.problem, task.pencil, solution.V);

  // The other ranks make an empty march, because -log_view needs the same classes on all ranks.
  const ReducedEquation nothing;
  FlowDistance distance(task, solution.V);
  std::optional<DenseMarch> march;
  agree_on_errors(comm, [&] {
    march.emplace(root ? solution.model->equation : nothing, std::move(distance), task.options,
                  solution.times);
  });
  const auto position_after = [&](const std::function<void()>& work) {
    const PhaseTimer timer(Phase::reduced);
    return from_root(comm, [&] { return work(), march->position(); });
  };

  auto at = position_after([&] { march->begin(task.saved ? &*task.saved : nullptr); });
  const auto state = [&] { return march->state(); };
  while (at.stored < std::ssize(solution.times)) {
    const int stored_before = at.stored;
    at = position_after([&] { march->step(); });
    const bool began_again = at.time == 0;
    if (at.stored > stored_before || began_again || at.steps % kStepsBetweenReports == 0) {
      task.observer.report({.iteration = at.steps,
                            .columns = solution.V.cols(),
                            .time = at.time,
                            .error_estimate = at.stored > 1 ? at.error : kNotMeasured});
    }
    task.observer.offer(state);
  }
  task.observer.finish(state);

  // That of fixed steps is a time-stepping error, which the caller measures.
  solution.error_estimate = task.options.dt > 0 ? 0 : at.error;
  solution.reason = solution.error_estimate <= task.options.rtol ? Reason::converged_rtol
                                                                 : Reason::diverged_stagnation;
  solution.iterations = at.steps;
  solution.krylov_columns = solution.V.cols();
  solution.method = from_root(comm, [&] { return march->method(); });
  solution.linear_solver = "Lyapunov equations by the Schur form";
  solution.Y = march->take_values();
  return solution;
}

}  // namespace pdre
