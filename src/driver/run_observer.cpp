#include "driver/run_observer.hpp"

#include <cmath>
#include <cstdio>

#include "core/mpi.hpp"
#include "core/profile.hpp"
#include "core/text.hpp"

namespace pdre {
namespace {

constexpr const char* kChoice = "nearby_model";

// Adds its lifetime to a total and to the profile.
class IoTimer {
 public:
  explicit IoTimer(double& total) : total_(total) {}
  ~IoTimer() { total_ += seconds(); }
  IoTimer(const IoTimer&) = delete;
  IoTimer& operator=(const IoTimer&) = delete;

  double seconds() const { return wall_seconds() - start_; }

 private:
  PhaseTimer phase_{Phase::io};
  double start_ = wall_seconds();
  double& total_;
};

}  // namespace

RunObserver::RunObserver(const ProblemData& problem, const Operator& pencil, const Options& options,
                         const RowPermutation* order, double choice)
    : comm_(problem.comm()),
      options_(options),
      choice_(choice),
      start_(wall_seconds()),
      monitor_(options, problem.final_time, rank_of(comm_) == 0) {
  if (options.checkpoint.empty()) return;
  const IoTimer timer(io_seconds_);
  if (const std::string& backup = file_.emplace(problem, pencil, options, order).backup();
      !backup.empty()) {
    warn(text("starting afresh, since -", options.prefix,
              "dre_resume is not given. The checkpoint ", options.checkpoint, " will be kept as ",
              backup));
  }
  resume();
  last_save_ = wall_seconds();
}

void RunObserver::resume() {
  std::optional<Checkpoint> checkpoint = file_->load();
  if (!checkpoint) return;
  const auto entry = checkpoint->state.values.extract(kChoice);
  const double earlier = entry.empty() ? 0 : entry.mapped()(0, 0);
  // As for the matrices, whose last digits depend on the ranks.
  if (on_any_rank(comm_, !(std::abs(earlier - choice_) <= 1e-12 * choice_))) return;
  saved_ = std::move(checkpoint->state);
  history_ = std::move(checkpoint->history);
  const Progress last = history_.empty() ? Progress() : history_.back();
  seconds_of_earlier_runs_ = last.seconds;
  monitor_.say(text("resuming from ", options_.checkpoint, " after step ", last.iteration));
}

void RunObserver::report(const Progress& progress) {
  advanced_ = advanced_ || history_.empty() || progress.iteration > history_.back().iteration;
  // What the solver does again, for a longer horizon say, takes the place of the saved lines.
  if (!std::exchange(reported_before_, true)) {
    std::erase_if(history_,
                  [&](const Progress& old) { return old.iteration >= progress.iteration; });
  }
  Progress line = progress;
  line.seconds = seconds();
  monitor_.show_step(line, history_.empty() ? nullptr : &history_.back());
  history_.push_back(line);
  if (options_.on_progress) options_.on_progress(line);
}

double RunObserver::seconds() const { return seconds_of_earlier_runs_ + wall_seconds() - start_; }

RunObserver::Action RunObserver::wanted_here() const {
  if (options_.stop_requested && options_.stop_requested()) return Action::save_and_stop;
  const double now = wall_seconds();
  // To stop at the very state that was resumed would make a job go round for ever.
  if (options_.wall_time > 0 && now - start_ >= options_.wall_time && advanced_) {
    return Action::save_and_stop;
  }
  return file_ && now - last_save_ >= options_.checkpoint_interval ? Action::save
                                                                   : Action::carry_on;
}

void RunObserver::offer(const std::function<State()>& state) {
  if (!file_ && !options_.stop_requested && options_.wall_time <= 0) return;
  // Clocks and signals differ between the ranks, so the strongest wish of any of them holds.
  const auto action = static_cast<Action>(max_over_ranks(comm_, static_cast<int>(wanted_here())));
  advanced_ = true;
  if (action == Action::save) save_or_warn(state());
  if (action != Action::save_and_stop) return;
  if (file_) save(state());
  throw Stopped();
}

void RunObserver::finish(const std::function<State()>& state) {
  if (file_) save_or_warn(state());
}

void RunObserver::save(State state) {
  const IoTimer timer(io_seconds_);
  if (choice_ != 0) state.values[kChoice] = Matrix{{choice_}};
  file_->save(state, history_);
  monitor_.say(
      formatted("checkpoint %s written in %.2f s", options_.checkpoint.c_str(), timer.seconds()));
}

// The work in memory is worth more than the checkpoint, and the disk may have room next time.
void RunObserver::save_or_warn(const State& state) {
  try {
    save(state);
    last_save_failed_ = false;
  } catch (const OutputError& error) {
    if (!std::exchange(last_save_failed_, true)) {
      warn(text(error.what(), ". The solve goes on, and any earlier checkpoint is intact"));
    }
  }
  last_save_ = wall_seconds();
}

void RunObserver::warn(const std::string& message) {
  monitor_.end_line();
  if (rank_of(comm_) == 0) std::fprintf(stderr, "pdre: warning: %s\n", message.c_str());
}

}  // namespace pdre
