#include "driver/monitor.hpp"

#include <termios.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/text.hpp"

namespace pdre {
namespace {

// isatty would also be true for the pseudo-terminal through which mpirun relays a rank's output,
// even to a file. Unlike a screen, that does not translate the ends of lines.
bool is_terminal(std::FILE* file) {
  termios modes{};
  return tcgetattr(fileno(file), &modes) == 0 && (~modes.c_oflag & (OPOST | ONLCR)) == 0;
}

std::string beside_tolerance(const char* name, double value, const char* option, double tolerance) {
  const double ratio = value / tolerance;
  return formatted(ratio >= 10 && ratio < 1e6 ? "  %s %.2e = %.0f x %s" : "  %s %.2e = %.2g x %s",
                   name, value, ratio, option);
}

}  // namespace

Monitor::Monitor(const Options& options, double final_time, bool is_root, std::FILE* out)
    : options_(options),
      final_time_(final_time),
      out_(options.monitor && is_root ? out : nullptr),
      on_terminal_(is_terminal(out)) {}

// The figure that decides when the solve ends. Empty if there is none.
std::string Monitor::accuracy(const Progress& progress) const {
  if (options_.stop == Stop::residual && !std::isnan(progress.residual_norm))
    return beside_tolerance("residual", progress.residual_norm, "atol", options_.atol);
  if (std::isnan(progress.error_estimate)) return {};
  return beside_tolerance("error", progress.error_estimate, "rtol", options_.rtol);
}

void Monitor::show_step(const Progress& step, const Progress* before) {
  if (out_ == nullptr) return;
  const std::string figure = accuracy(step);
  if (!figure.empty()) last_accuracy_ = figure;
  // A time that is a whole tenth may fall short of it by rounding.
  const auto tenths = [&](const Progress& p) {
    return std::floor(10 * p.time / final_time_ + 1e-9);
  };
  const bool in_time = !std::isnan(step.time);
  const bool logged = before == nullptr ||
                      (in_time ? tenths(step) != tenths(*before) || has_been_silent(step.seconds)
                               : !figure.empty());
  if (!logged && !on_terminal_) return;
  show(formatted("%5d  columns %4d", step.iteration, step.columns) +
           (in_time ? formatted("  t %-10.6g", step.time) : "") + last_accuracy_,
       step.seconds);
}

void Monitor::show_pass(int steps, double error, double seconds) {
  if (std::isnan(error)) return;
  show(formatted("%5d  time steps  ", steps) +
           beside_tolerance("error", error, "rtol", options_.rtol),
       seconds);
}

void Monitor::show_work(const std::string& words, double seconds) {
  if (has_been_silent(seconds)) show("       " + words, seconds);
}

// In a log the pauses grow with the run, so that a day adds only some forty lines.
bool Monitor::has_been_silent(double seconds) const {
  return seconds - last_shown_ >= (on_terminal_ ? 1 : std::max(10.0, last_shown_ / 4));
}

void Monitor::show(const std::string& words, double seconds) {
  last_shown_ = seconds;
  const std::string line = words + formatted("  %.2f s", seconds);
  if (!on_terminal_) return say(line);
  // A line that wraps could not be written over.
  print(formatted("\r%-79.79s", line.c_str()));
  line_is_open_ = true;
}

void Monitor::say(const std::string& line) {
  end_line();
  print(line + '\n');
}

void Monitor::end_line() {
  if (std::exchange(line_is_open_, false)) print("\n");
}

void Monitor::print(const std::string& characters) {
  if (out_ == nullptr) return;
  std::fputs(characters.c_str(), out_);
  std::fflush(out_);
}

}  // namespace pdre
