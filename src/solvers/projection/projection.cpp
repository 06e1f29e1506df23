// Galerkin projection on a growing block Krylov space, for any Operator and Dynamics.
//
// Güldoğan, Hached, Jbilou and Kurulay, Low rank approximate solutions to large-scale differential
// matrix Riccati equations, arXiv 1612.00499. docs/method.md says where this departs from it.

#include "solvers/projection/projection.hpp"

#include <cmath>

#include "solvers/projection/delivery.hpp"
#include "solvers/projection/gain_space.hpp"
#include "solvers/projection/schedule.hpp"
#include "solvers/projection/varying_space.hpp"

namespace pdre {
namespace {

// The full series may contradict the test. If it keeps doing so, more columns do not help.
constexpr int kMostRejections = 5;

// The lines of history for all but the last of the steps, which need not wait for a test.
void report_early(Observer& observer, int iterations, const std::vector<int>& sizes) {
  const int count = static_cast<int>(sizes.size());
  for (int i = 1; i < count; ++i)
    observer.report({.iteration = iterations - count + i, .columns = sizes[i - 1]});
}

// That of the last step has the figures of the test, if any.
void report(Observer& observer, int iterations, const std::vector<int>& sizes,
            const Assessment& test) {
  if (sizes.empty()) return;
  Progress line{.iteration = iterations, .columns = sizes.back(), .residual_norm = test.residual};
  if (std::isfinite(test.error)) line.error_estimate = test.error;
  observer.report(line);
}

std::unique_ptr<ProjectionSpace> make_space(Task& task, const Dynamics& dynamics,
                                            const Start& start) {
  if (task.problem.whole_state.any()) return make_gain_space(task, dynamics.exact(), start);
  if (!task.problem.terms.A.empty()) return make_varying_space(task, dynamics, start);
  return std::make_unique<ProjectionSpace>(task, start);
}

}  // namespace

SolutionData project_and_solve(Task& task, const Dynamics& dynamics, const Start& start) {
  const std::unique_ptr<ProjectionSpace> owned_space = make_space(task, dynamics, start);
  ProjectionSpace& space = *owned_space;
  const KrylovSpace& basis = space.krylov();
  const std::unique_ptr<Criterion> criterion = make_criterion(task.options);
  Estimator estimator(task, dynamics.exact(), space, stored_times(task.problem, task.options));
  TestSchedule schedule(basis, *criterion, task.options.rtol, space.grows_by_samples(),
                        task.saved ? &*task.saved : nullptr);
  const auto state = [&] {
    State result;
    space.save(result);
    schedule.save(result);
    return result;
  };

  int rejections = 0;
  for (std::vector<int> sizes;; sizes = basis.invariant() ? std::vector<int>() : space.grow()) {
    report_early(task.observer, basis.iterations(), sizes);
    Assessment test;
    std::optional<Reason> reason;
    while (!reason && schedule.due()) {
      test = estimator.assess(*criterion, schedule.smaller_columns());
      if (test.columns < space.size()) {
        criterion->forget();  // The space has gained growing modes.
      } else {
        reason = criterion->judge(test, {basis.invariant(), basis.at_limit()});
      }
      schedule.plan(test);
    }
    if (reason && sizes.empty() && (!task.saved || task.kept != nullptr)) sizes = {space.size()};
    report(task.observer, basis.iterations(), sizes, test);
    if (!sizes.empty()) task.observer.offer(state);
    if (!reason) continue;

    estimator.settle(*criterion);
    TimeSeries series = compute_series(task, dynamics, space, estimator, state);
    const double residual = delivered_residual(task, dynamics, space, series);
    if (static_cast<int>(*reason) > 0 && !criterion->accepts(series.errors.projection, residual)) {
      // Steps that adapt can be shortened even if the basis is complete.
      if ((basis.invariant() ? dynamics.varies() : !basis.at_limit()) &&
          ++rejections <= kMostRejections) {
        estimator.watch(std::move(series.underrated));
        criterion->forget();
        schedule.retry_soon();
        continue;
      }
      reason = basis.at_limit() ? Reason::diverged_max_it : Reason::diverged_stagnation;
    }
    return deliver(task, dynamics, space, estimator, std::move(series), *reason, residual, state());
  }
}

}  // namespace pdre
