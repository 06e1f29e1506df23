// Two step lengths can damp a mode alike, and then the basis of the steps lacks it too. So their
// error is measured on a basis that owes nothing to them.

#include "driver/time_steps.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "driver/solve.hpp"
#include "solvers/flow_distance.hpp"
#include "solvers/projection/kept_basis.hpp"
#include "solvers/stepping/joint_basis.hpp"
#include "solvers/stepping/step_choice.hpp"

namespace pdre {
namespace {

using stepping::ChosenSteps;

// Shares of the tolerance when the steps are chosen: for the reduced model, and what they aim at.
constexpr double kModelShare = 0.25, kStepsShare = 0.5;

// The most steps that are chosen. BDF2 takes some 10,000 for the default tolerance on convdiff2d,
// and a step on the small equation costs a tenth or less of one on the full equation.
constexpr double kMostFullSteps = 25'000, kMostSmallSteps = 10 * kMostFullSteps;
// A step that is named must be within the limit of the schedule, after rounding and grading.
constexpr double kMostNamedSteps = 1e6;
// The order predicts the error only roughly, so a pass that costs this much less comes first.
constexpr double kLargestRefinement = 16;
// Three passes usually do. An error that outlasts this many does not come from the steps.
constexpr int kMostPasses = 8;
// An error beyond this says little of the step that is needed.
constexpr double kNoDigit = 0.3;

// To one digit.
double rounded_down(double value) {
  const double unit = std::pow(10, std::floor(std::log10(value)));
  return unit * std::floor(value / unit);
}

// Adds the chosen steps to every checkpoint.
class StepsObserver : public Observer {
 public:
  StepsObserver(Observer& next, const ChosenSteps& steps) : next_(next), steps_(steps) {}

  void report(const Progress& progress) override { next_.report(progress); }
  void working(const std::string& words) override { next_.working(words); }
  void warn(const std::string& message) override { next_.warn(message); }
  void offer(const std::function<State()>& state) override {
    next_.offer([&] { return with_steps(state()); });
  }
  void finish(const std::function<State()>& state) override {
    next_.finish([&] { return with_steps(state()); });
  }

 private:
  State with_steps(State state) const {
    if (!steps_.dt.empty()) state.put("chosen_", steps_);
    return state;
  }

  Observer& next_;
  const ChosenSteps& steps_;
};

class SteppedSolve {
 public:
  SteppedSolve(const Problem& problem, Task task, SolutionData (*solver)(Task))
      : problem_(problem), task_(std::move(task)), solver_(solver) {}

  SolutionData with_given_steps() {
    SolutionData solution = run_pass();
    if (!measure(solution)) return solution;
    solution.notes.insert(solution.notes.begin(), text("the time-stepping error is set by ", stem_,
                                                       "dt; ", stem_, "rtol covers only the rest"));
    if (solution.time_error_estimate > kNoDigit)
      solution.notes.push_back(
          text("X may have no correct digit at some times: reduce ", stem_, "dt"));
    return solution;
  }

  SolutionData with_chosen_steps() {
    const std::vector<double> times = stored_times(task_.problem, options_);
    const ChosenSteps saved =
        task_.saved ? task_.saved->get<ChosenSteps>("chosen_") : ChosenSteps();
    steps_ = saved.dt.empty() ? ChosenSteps::coarsest(times) : saved.at_times(times);
    task_.interval_dt = steps_.dt;
    settings_ = bdf_settings(task_);
    for (int pass = 1;; ++pass) {
      SolutionData solution = run_until_the_steps_succeed();
      const std::optional<std::vector<double>> errors = measure(solution);
      task_.observer.tested_steps(static_cast<int>(count(steps_)), solution.time_error_estimate);
      if (!errors || solution.reason == Reason::diverged_max_it) return solution;
      if (projects() && !solution.converged()) return solution;
      if (accept(solution)) return solution;
      if (!refine(solution, *errors, pass < kMostPasses)) return solution;
    }
  }

 private:
  bool projects() const { return options_.type == Type::projection; }
  double model_rtol() const {
    return options_.dt > 0 ? options_.rtol : kModelShare * options_.rtol;
  }
  double most_steps() const { return projects() ? kMostSmallSteps : kMostFullSteps; }
  double count(const ChosenSteps& steps) const {
    return from_root(problem_.data().comm(), [&] { return steps.count(settings_, most_steps()); });
  }
  ChosenSteps refined(const std::vector<double>& excess) const {
    ChosenSteps steps = steps_.refined(excess, order_);
    broadcast(problem_.data().comm(), steps.dt);
    return steps;
  }

  SolutionData run_pass() {
    Options options = options_;
    if (projects()) options.rtol = model_rtol();
    StepsObserver observer(task_.observer, steps_);
    KeptBasis* kept = task_.kept != nullptr || options.dt > 0 ? task_.kept : &basis_;
    return solver_({task_.problem, options, task_.pencil, observer, std::exchange(task_.saved, {}),
                    task_.transposed, task_.frozen, kept, steps_.dt});
  }

  // A step that is too long for a growing mode has no result.
  SolutionData run_until_the_steps_succeed() {
    for (;;) {
      try {
        return run_pass();
      } catch (const SolveError&) {
        steps_ = refined(std::vector(steps_.times.size(), std::pow(4.0, order_)));
        if (count(steps_) > most_steps()) throw;
      }
    }
  }

  bool accept(SolutionData& solution) const {
    // Only -dre_stop residual leaves the model more than its share.
    const double of_model = (projects() ? solution : *reference_).error_estimate;
    const double error = solution.time_error_estimate + std::min(model_rtol(), of_model);
    if (!(error <= options_.rtol)) return false;
    if (!solution.converged()) {
      // The inner errors were overestimated, for they are part of what has been measured.
      solution.reason = Reason::converged_rtol;
      solution.error_estimate = error;
    }
    solution.notes.insert(solution.notes.begin(),
                          formatted("%.0f time steps were chosen to meet %srtol; %sdt sets others",
                                    count(steps_), stem_.c_str(), stem_.c_str()));
    return true;
  }

  // Takes the steps of the next pass, or else rejects the solution and names a step.
  bool refine(SolutionData& solution, std::vector<double> errors, bool may_go_on) {
    for (double& error : errors) error = std::min(error, 1.0) / (kStepsShare * options_.rtol);
    const ChosenSteps needed = refined(errors);
    const double passes =
        std::ceil(std::log(std::ranges::max(errors)) / (order_ * std::log(kLargestRefinement)));
    for (double& excess : errors) excess = std::pow(excess, 1 / passes);
    ChosenSteps next = refined(errors);
    const bool names_a_better_step =
        solution.time_error_estimate > kNoDigit && count(next) * 4 <= most_steps();
    if (may_go_on && (names_a_better_step || count(needed) <= most_steps())) {
      steps_ = std::move(next);
      return true;
    }
    const char* stem = stem_.c_str();
    const double step =
        std::max(std::ranges::min(needed.dt), steps_.times.back() / kMostNamedSteps);
    solution.reject(
        formatted("%.0f time steps leave an error of %.0e, and %srtol would take %.0f or more. "
                  "Raise it, or try %sdt %.0e",
                  count(steps_), solution.time_error_estimate, stem, count(needed), stem,
                  rounded_down(step)));
    return false;
  }

  // The time-stepping error at each stored time. Nothing if the projection solver, which was to
  // give the model, has failed.
  std::optional<std::vector<double>> measure(SolutionData& solution) {
    const std::string fault = solution.model ? "" : add_reference(solution);
    std::vector<double> errors{kNotMeasured};
    if (solution.model) errors = time_stepping_errors(task_, solution);
    solution.time_error_estimate = std::ranges::max(errors);
    if (fault.empty()) return errors;
    if (solution.reason != Reason::diverged_max_it)
      solution.reject("the time steps cannot be checked against the projection solver: " + fault);
    return std::nullopt;
  }

  // Returns what is wrong with it, if anything.
  std::string add_reference(SolutionData& solution) {
    try {
      if (!reference_) reference_ = solve_reference(solution.V.cols());
    } catch (const Error& failure) {
      return failure.what();
    }
    stepping::add_reduced_model(solution, *reference_, task_);
    solution.error_estimate = std::max(solution.error_estimate, reference_->error_estimate);
    if (reference_->converged() || !reference_->rejection.empty()) return reference_->rejection;
    return formatted("its error stays at %.0e. Raise %srtol", reference_->error_estimate,
                     stem_.c_str());
  }

  // It has no checkpoints of its own: that of the finished steps has been written.
  std::shared_ptr<SolutionData> solve_reference(int columns) {
    // A Krylov space is a few times as large as the rank that it holds.
    constexpr int kColumnsPerRank = 4;
    task_.pencil.release();
    const Options options{.steps = options_.steps,
                          .times = options_.times,
                          .rtol = model_rtol(),
                          .max_columns = std::max({Options().max_columns, options_.max_columns,
                                                   kColumnsPerRank * columns}),
                          .max_factorizations = options_.max_factorizations,
                          .prefix = options_.prefix,
                          .stop_requested = options_.stop_requested,
                          .solver_ranks = options_.solver_ranks};
    std::shared_ptr<SolutionData> reference = solve_to_data(problem_, options);
    if (reference->reason == Reason::stopped) throw Stopped();
    return reference;
  }

  const Problem& problem_;
  Task task_;
  SolutionData (*solver_)(Task);
  const Options& options_ = task_.options;
  std::string stem_ = "-" + options_.prefix + "dre_";
  int order_ = time_step_order(options_);
  BdfSettings settings_;
  ChosenSteps steps_;  // Empty with -dre_dt.
  KeptBasis basis_;    // The projection solver's, from one pass to the next.
  std::shared_ptr<SolutionData> reference_;
};

}  // namespace

SolutionData solve_in_time_steps(const Problem& problem, Task task, SolutionData (*solver)(Task)) {
  const Options& options = task.options;
  // Its own steps adapt, and it measures them likewise.
  if (options.type == Type::dense && options.dt == 0) return solver(std::move(task));
  SteppedSolve solve(problem, std::move(task), solver);
  return options.dt > 0 ? solve.with_given_steps() : solve.with_chosen_steps();
}

}  // namespace pdre
