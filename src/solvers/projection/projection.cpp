// Projection on a growing block Krylov space, for any Operator and Dynamics.
//
// Güldoğan, Hached, Jbilou and Kurulay, Low rank approximate solutions to large-scale differential
// matrix Riccati equations, arXiv 1612.00499. docs/paper.md says where this departs from it.

#include "solvers/projection/projection.hpp"

#include <cmath>

#include "core/mpi.hpp"
#include "solvers/projection/delivery.hpp"
#include "solvers/projection/growing_modes.hpp"
#include "solvers/projection/kept_basis.hpp"
#include "solvers/projection/schedule.hpp"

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

class Loop {
 public:
  Loop(Task& task, const Spectrum& spectrum, const Dynamics& dynamics, SubspaceFactory make)
      : task_(task),
        dynamics_(dynamics),
        space_(task, spectrum, dynamics, make),
        criterion_(make_criterion(task.options)),
        estimator_(task, dynamics.exact(), space_, stored_times(task.problem, task.options)),
        modes_(task, space_),
        schedule_(space_.krylov(), space_.subspace(), *criterion_, task.options.rtol,
                  task.saved ? &*task.saved : nullptr) {}

  // Nothing if the task is to begin again, from the state that it now has.
  std::optional<SolutionData> run() {
    const KrylovSpace& basis = space_.krylov();
    for (std::vector<int> sizes;; sizes = basis.invariant() ? std::vector<int>() : space_.grow()) {
      report_early(task_.observer, basis.iterations(), sizes);
      Assessment test;
      std::optional<Reason> reason;
      while (!reason && schedule_.due()) reason = judge(test);
      if (const auto error = schedule_.untested_error()) space_.krylov().relax(*error);
      if (reason && sizes.empty() && (!task_.saved || task_.kept != nullptr))
        sizes = {basis.size()};
      report(task_.observer, basis.iterations(), sizes, test);
      if (!sizes.empty()) task_.observer.offer(state_);
      if (test.columns > 0 && begins_again(reason)) return std::nullopt;
      if (!reason) continue;
      if (std::optional<SolutionData> solution = finish(*reason)) return solution;
    }
  }

 private:
  // A recurrence with no digit left need not wait for its error to stand still.
  bool begins_again(std::optional<Reason> reason) {
    const double amplified_error =
        agreed(task_.problem.comm(), estimator_.samples().projection.solve_error);
    if (reason ? reason != Reason::diverged_stagnation : !(amplified_error > 1)) return false;
    std::optional<SavedState> start = space_.for_more_accuracy(amplified_error);
    if (!start) return false;
    task_.saved = std::move(start);
    return true;
  }

  // Modes that the basis lacks are worth looking for once the tolerance is in reach.
  std::optional<Reason> judge(Assessment& test) {
    KrylovSpace& basis = space_.krylov();
    test = estimator_.assess(*criterion_, schedule_.comparison());
    basis.relax(test.error);
    const bool in_reach = criterion_->in_reach(test);
    std::optional<Reason> reason;
    if (in_reach && modes_.add_beyond(estimator_.growth_line()) > 0) {
      criterion_->forget();
    } else {
      // Once hidden modes have been what is missing, no estimate without them is believed.
      if (in_reach || modes_matter_)
        test = estimator_.complete(*criterion_, modes_.found().value());
      if (in_reach && !criterion_->in_reach(test) && !std::exchange(modes_matter_, true))
        criterion_->forget();
      reason = criterion_->judge(test, {basis.invariant(), basis.at_limit()});
    }
    schedule_.plan(test);
    return reason;
  }

  // Nothing if the stored times contradict the test, and more can be done.
  std::optional<SolutionData> finish(Reason reason) {
    const KrylovSpace& basis = space_.krylov();
    estimator_.settle(*criterion_);
    TimeSeries series = compute_series(task_, dynamics_, space_, estimator_, state_);
    const double residual = delivered_residual(task_, dynamics_, space_, estimator_, series);
    if (is_converged(reason) && !criterion_->accepts(series.errors.projection, residual)) {
      const bool shorter_steps = estimator_.watch(std::move(series.underrated));
      if ((basis.invariant() ? shorter_steps : !basis.at_limit()) &&
          ++rejections_ <= kMostRejections) {
        criterion_->forget();
        schedule_.retry_soon();
        return std::nullopt;
      }
      reason = basis.at_limit() ? Reason::diverged_max_it : Reason::diverged_stagnation;
    }
    return deliver(task_, dynamics_, space_, estimator_, modes_.found(), std::move(series), reason,
                   residual, state_());
  }

  Task& task_;
  const Dynamics& dynamics_;
  ProjectionSpace space_;
  std::unique_ptr<Criterion> criterion_;
  Estimator estimator_;
  GrowingModes modes_;
  TestSchedule schedule_;
  int rejections_ = 0;
  bool modes_matter_ = false;
  std::function<State()> state_ = [this] {
    State state;
    space_.save(state);
    schedule_.save(state);
    return state;
  };
};

}  // namespace

SolutionData project_and_solve(Task& task, const Spectrum& spectrum, const Dynamics& dynamics,
                               SubspaceFactory make) {
  for (;;) {
    if (std::optional<SolutionData> solution = Loop(task, spectrum, dynamics, make).run())
      return std::move(*solution);
    if (task.kept != nullptr) task.kept->forget();
  }
}

}  // namespace pdre
