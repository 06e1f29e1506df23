#pragma once

#include <cstdio>
#include <string>

#include "pdre/options.hpp"

namespace pdre {

/// What -dre_monitor prints. A terminal has one progress line, which is written over. A log gets a
/// line for the first step, for each test of the error, and for each tenth of the horizon that time
/// steps cross. Seconds are those of Progress.
class Monitor {
 public:
  /// The options must outlive this.
  Monitor(const Options& options, double final_time, bool is_root, std::FILE* out = stdout);
  ~Monitor() { end_line(); }
  Monitor(const Monitor&) = delete;
  Monitor& operator=(const Monitor&) = delete;

  /// `before` is the entry of the history before this one, if there is any.
  void show_step(const Progress& step, const Progress* before);
  /// The test after a pass of time steps.
  void show_pass(int steps, double error, double seconds);
  /// Only after a long silence.
  void show_work(const std::string& words, double seconds);
  /// A line that stays.
  void say(const std::string& line);
  /// Leaves the progress line as it stands, so that other text can follow.
  void end_line();

 private:
  std::string accuracy(const Progress& progress) const;
  bool has_been_silent(double seconds) const;
  void show(const std::string& words, double seconds);
  void print(const std::string& characters);

  const Options& options_;
  double final_time_;
  std::FILE* out_;  ///< Null if nothing is printed.
  bool on_terminal_;
  bool line_is_open_ = false;
  double last_shown_ = 0;
  std::string last_accuracy_;
};

}  // namespace pdre
