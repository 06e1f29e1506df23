#include "solvers/stepping/march.hpp"

#include <algorithm>
#include <cmath>

#include "core/text.hpp"
#include "problem/capacity.hpp"

namespace pdre::stepping {
namespace {

// Shares of -dre_rtol: for all steps together, for storing one time, and for the last compression.
constexpr double kStepsShare = 0.25;
constexpr double kStoringShare = 0.01;
constexpr double kCompressionShare = 0.02;

// Relative to ‖X‖: what rounding does to a step, and the least that its iterations are asked for.
constexpr double kRounding = 4 * kEpsilon;
constexpr double kLeastAllowance = 16 * kEpsilon;

// Inner solves take wide data a few columns at a time, so any width is solved in the end.
void warn_of_wide_data(const Task& task) {
  const ProblemData& problem = task.problem;
  const int given = problem.weights.output_factor.cols() + problem.Z0.cols();
  const auto rank_for = [&](PetscInt width) {
    return std::min(blocks_for(task.options.rtol) * width, problem.layout().size());
  };
  const auto too_wide = [&](int width) {
    return width >= kWideBlock &&
           rank_for(width) > std::min(task.options.max_columns, Options().max_columns);
  };
  if (!too_wide(given)) return;
  const int width =
      independent_columns(beside(problem.Ct * problem.weights.output_factor, problem.Z0));
  if (!too_wide(width)) return;
  task.observer.warn(text(
      "the outputs and X0 give ", width, " independent columns, so X may take about ",
      rank_for(width), ", and the cost of a step grows with their cube. -", task.options.prefix,
      "dre_max_columns does not limit X with this solver. For the gain alone give "
      "C'QC as -state_weight to the default solver"));
}

class March {
 public:
  March(Task& task, const StandardForm& equation, const TimeGrid& grid, const Step& step)
      : task_(task),
        equation_(equation),
        grid_(grid),
        step_(step),
        rtol_(task.options.rtol),
        count_(static_cast<double>(grid.points.size())),
        least_gain_(std::min(1e-4, kLeastAllowance * count_ / (kStepsShare * rtol_))),
        relative_(task.problem.B, least_gain_) {}

  SolutionData solve() {
    Run run = first_run();
    while (!reach_the_end(run)) {
      const double excess = run.snapshots.largest_error() / rtol_;
      run = fresh_run(run.tightening * std::max(0.01 / excess, 1e-6));
    }
    task_.observer.finish([&] { return state_of(run, grid_, task_.options); });
    return result_of(run);
  }

 private:
  Run first_run() {
    if (!task_.saved) return fresh_run(1);
    std::optional<Run> run =
        resumed_run(std::move(*task_.saved), equation_.layout(), grid_, task_.options);
    if (run) return std::move(*run);
    notes_.emplace_back(
        "the saved steps do not serve for this step size, order, tolerance and stored times, so "
        "the solve began again at t = 0");
    return fresh_run(1);
  }

  Run fresh_run(double tightening) const {
    const Block& Z0 = task_.problem.Z0;
    double lost = 0;
    const Ldlt X0 = compress({Z0, identity(Z0.cols())}, 0, lost);
    Run run(X0);
    run.tightening = tightening;
    run.snapshots.add(0, X0, relative_.unit(X0), lost, kStoringShare * rtol_);
    return run;
  }

  // False if the inner errors become too large while tighter tolerances may still help.
  bool reach_the_end(Run& run) const {
    for (const TimeGrid::Point& point : grid_.points) {
      if (point.time < run.time || same_time(point.time, run.time)) continue;
      const double error = advance(run, point);
      task_.observer.report({.iteration = run.steps,
                             .columns = run.full.L.cols(),
                             .time = run.time,
                             .error_estimate = error});
      const bool can_tighten = run.inner_converged && steps_rtol(run) / count_ > kLeastAllowance;
      const bool too_large = point.stored && run.snapshots.errors.back() > 0.9 * rtol_;
      if (too_large && can_tighten) return false;
      task_.observer.offer([&] { return state_of(run, grid_, task_.options); });
    }
    return true;
  }

  // One step. Returns the relative inner error so far.
  double advance(Run& run, const TimeGrid::Point& point) const {
    const double start = std::exchange(run.time, point.time), h = point.time - start;
    const InnerError inner = step_(run.full, start, h, allowance(steps_rtol(run)));
    const Ldlt X = run.full.newest();
    const double rounding = kRounding * agreed(X.comm(), norm(X.D));
    const double error =
        run.growth.add_step(equation_, run.full, inner.size + rounding, ++run.steps);
    run.inner_converged = run.inner_converged && inner.converged;

    const double unit = relative_.unit(X);
    if (point.stored) {
      run.snapshots.add(run.time, X, unit, error, kStoringShare * rtol_);
      run.gain_hidden = run.gain_hidden || relative_.hides_gain(X);
    }
    return unit == 0 ? 0 : error / unit;
  }

  double steps_rtol(const Run& run) const { return kStepsShare * run.tightening * rtol_; }

  Allowance allowance(double rtol_of_all_steps) const {
    return [this, rtol = rtol_of_all_steps / count_](const Ldlt& X) {
      return std::max(rtol * relative_.unit(X), kLeastAllowance * agreed(X.comm(), norm(X.D)));
    };
  }

  SolutionData result_of(const Run& run) {
    SolutionData solution;
    run.snapshots.write_to(solution, kCompressionShare * rtol_);
    solution.times = grid_.stored_times;
    solution.iterations = run.steps;
    solution.reason = !run.inner_converged               ? Reason::diverged_max_it
                      : solution.error_estimate <= rtol_ ? Reason::converged_rtol
                                                         : Reason::diverged_stagnation;
    const std::string stem = "-" + task_.options.prefix + "dre_";
    if (run.tightening < 1) {
      notes_.emplace_back("the inner errors grew, so the steps were begun again more accurately");
    }
    if (!run.inner_converged) {
      notes_.push_back(text("an inner iteration did not converge: raise ", stem,
                            "max_it or, with a Krylov basis, ", stem, "max_columns, or reduce ",
                            stem, "dt"));
    }
    // Steps that are chosen are judged by their measured error.
    if (solution.reason == Reason::diverged_stagnation && task_.options.dt > 0) {
      notes_.emplace_back("rounding errors, or their growth in time, exceed the tolerance");
    }
    if (run.gain_hidden) {
      notes_.push_back(
          formatted("at some times XB is below %.0e |X||B|, and its error counts against that size",
                    least_gain_));
    }
    solution.notes = std::move(notes_);
    return solution;
  }

  Task& task_;
  const StandardForm& equation_;
  const TimeGrid& grid_;
  const Step& step_;
  double rtol_;
  double count_;
  double least_gain_;
  RelativeError relative_;
  std::vector<std::string> notes_;
};

}  // namespace

SolutionData march(Task& task, const StandardForm& equation, const TimeGrid& grid,
                   const Step& step) {
  warn_of_wide_data(task);
  return March(task, equation, grid, step).solve();
}

}  // namespace pdre::stepping
