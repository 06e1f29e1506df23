#pragma once

#include <optional>
#include <vector>

#include "driver/monitor.hpp"
#include "io/checkpoint/checkpoint_file.hpp"
#include "problem/observer.hpp"
#include "problem/problem_data.hpp"

namespace pdre {

/// The Observer of `solve`: it keeps the history, prints the monitor, writes checkpoints and ends
/// the solve on request or when the wall time is over.
class RunObserver : public Observer {
 public:
  /// Collective. Starts the clock. Throws InputError if the checkpoint cannot be written or, when
  /// resuming, cannot be used. The problem and the options must outlive this. `order` is as in
  /// CheckpointFile. A state that was saved with another `NearbyModel::choice` is not resumed.
  RunObserver(const ProblemData& problem, const Operator& pencil, const Options& options,
              const RowPermutation* order = nullptr, double choice = 0);

  /// What there is to resume from. It can be taken once.
  std::optional<SavedState> saved_state() { return std::exchange(saved_, std::nullopt); }
  /// It goes on from that of the checkpoint.
  const std::vector<Progress>& history() const { return history_; }
  /// Spent on reading and writing checkpoints.
  double io_seconds() const { return io_seconds_; }
  /// Before anything else is printed.
  void end_progress_line() { monitor_.end_line(); }

  void report(const Progress& progress) override;
  void working(const std::string& words) override { monitor_.show_work(words, seconds()); }
  void tested_steps(int count, double error) override {
    monitor_.show_pass(count, error, seconds());
  }
  void warn(const std::string& message) override;
  /// With nothing to save it costs one reduction of one number, or none if nothing can stop it.
  void offer(const std::function<State()>& state) override;
  void finish(const std::function<State()>& state) override;

 private:
  enum class Action { carry_on, save, save_and_stop };

  void resume();
  Action wanted_here() const;
  void save(State state);
  void save_or_warn(const State& state);
  double seconds() const;

  MPI_Comm comm_;
  const Options& options_;
  double choice_;
  double start_;
  Monitor monitor_;
  double last_save_ = 0;
  double io_seconds_ = 0;
  double seconds_of_earlier_runs_ = 0;
  bool advanced_ = false;  ///< Whether the next offer is sure to hold new work.
  bool reported_before_ = false;
  bool last_save_failed_ = false;
  std::optional<CheckpointFile> file_;
  std::optional<SavedState> saved_;
  std::vector<Progress> history_;
};

}  // namespace pdre
