#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "solvers/projection/time_series.hpp"

namespace pdre {
namespace {

// The full series may contradict the stop test. If it keeps doing so, more columns do not help.
constexpr int kMostRejections = 5;

TimeSeries time_series(const SeriesTask& work) {
  const MPI_Comm comm = work.task.problem.comm();
  on_root(comm, [&] {
    if (work.test.samples().solved()) return;
    throw SolveError(
        work.space.invariant()
            ? "the solution overflows before the final time: the model has an unstable mode that "
              "the inputs do not reach. Shorten the horizon"
            : "the projected solution overflows before the final time. Allow a larger basis with "
              "-dre_max_it or -dre_max_columns, or shorten the horizon");
  });
  TimeSeries series =
      work.task.options.integrator == Integrator::bdf ? bdf_series(work) : exact_series(work);
  broadcast(comm, series.errors);
  return series;
}

SolutionData assemble(const SeriesTask& work, TimeSeries series, Reason reason, double residual) {
  const Options& options = work.task.options;
  SolutionData solution;
  solution.reason = reason;
  solution.error_estimate = series.errors.projection;
  solution.time_error_estimate = series.errors.time_stepping;
  solution.residual_norm = residual;
  solution.times = work.times;
  solution.Y = std::move(series.Y);
  work.space.describe(solution);
  if (options.integrator == Integrator::bdf) solution.method += text(", BDF", options.bdf_order);
  bool excused = work.test.estimate().gain_excused;
  solution.early_error_estimate = work.test.estimate().early;
  broadcast(work.task.problem.comm(), excused);
  broadcast(work.task.problem.comm(), solution.early_error_estimate);
  if (reason == Reason::converged_rtol && solution.early_error_estimate > options.rtol) {
    solution.notes.push_back(formatted(
        "between t = 0 and %g the error is up to %.0e; -%sdre_all_times holds the tolerance there",
        work.times[1], solution.early_error_estimate, options.prefix.c_str()));
  }
  if (excused) {
    solution.notes.emplace_back(
        "at some times X B is so small beside X and B that it is only accurate to their rounding "
        "errors, not to its own size");
  }
  solution.model = work.space.project(work.test.columns()).model;

  work.task.pencil.release();
  const PhaseTimer timer(Phase::project);
  solution.V = work.space.arnoldi().basis().columns() * series.compression;
  solution.model->compression = std::move(series.compression);
  return solution;
}

}  // namespace

// Grow a Krylov space V until X ≈ V Y Vᵀ stands still, where Y solves the projected equation.
SolutionData solve_by_projection(Task task) {
  const Options& options = task.options;
  const std::vector<double> times = stored_times(task.problem, options);
  // The basis of an infinite horizon lacks Z0.
  if (task.saved && task.saved->values.contains("algebraic")) task.saved.reset();
  ProjectionSpace space(task);
  StopTest test(task, times, space);
  const SeriesTask work{task, times, space, test, [&] {
                          State state;
                          space.save(state);
                          test.save(state);
                          return state;
                        }};

  for (int rejections = 0, first = space.iterations();; space.grow()) {
    Progress progress{.iteration = space.iterations(), .columns = space.size()};
    std::optional<Reason> reason;
    if (test.due()) {
      reason = test.run();
      if (std::isfinite(test.error_estimate())) progress.error_estimate = test.error_estimate();
      progress.residual_norm = test.residual_norm();
    }
    const bool grown = space.iterations() > first;
    if (grown || (reason && !task.saved)) task.observer.report(progress);
    if (grown) task.observer.offer(work.space_state);
    if (!reason) continue;

    TimeSeries series = time_series(work);
    const double residual = space.residual_norm(std::move(series.final_y));
    const bool confirmed = options.stop == Stop::error ? series.errors.projection <= options.rtol
                                                       : residual < options.atol;
    if (static_cast<int>(*reason) > 0 && !confirmed) {
      if (!space.invariant() && !space.at_limit() && ++rejections <= kMostRejections) {
        test.reject(std::move(series.underrated));
        continue;
      }
      reason = space.at_limit() ? Reason::diverged_max_it : Reason::diverged_stagnation;
    }
    return assemble(work, std::move(series), *reason, residual);
  }
}

}  // namespace pdre
