#include "cli/summary.hpp"

#include <algorithm>
#include <cmath>

#include "core/text.hpp"
#include "problem/option_values.hpp"

namespace pdre {
namespace {

std::string error_line(const std::string& label, double value, const std::string& remark) {
  return std::isnan(value) ? "" : summary_line(label, formatted("%.1e", value) + remark);
}

std::string accuracy_text(const SolutionData& solution) {
  const Options& options = solution.options;
  const bool by_residual = options.stop == Stop::residual;
  const std::string wanted = text(" (tolerance ", by_residual ? options.atol : options.rtol, ")");
  std::string lines =
      error_line("error estimate", solution.error_estimate, by_residual ? "" : wanted);
  if (solution.time_error_estimate != 0) {
    lines +=
        error_line("time-stepping error", solution.time_error_estimate,
                   options.dt > 0 ? " (set by -dre_dt)" : text(" (tolerance ", options.rtol, ")"));
  }
  return lines + error_line("residual norm", solution.residual_norm, by_residual ? wanted : "");
}

std::string columns_text(const SolutionData& solution) {
  const int columns = solution.V.cols();
  if (solution.krylov_columns <= columns) return text(columns);
  return text(columns, ", compressed from ", solution.krylov_columns);
}

std::string seconds_text(const SolutionData& solution) {
  std::vector<std::string> parts;
  double other = solution.solve_seconds;
  for (int phase = 0; phase < kPhaseCount; ++phase) {
    if (static_cast<Phase>(phase) == Phase::io) continue;
    const double seconds = solution.profile.seconds[phase];
    other -= seconds;
    if (seconds >= 0.005) parts.push_back(formatted("%s %.2f", kPhaseNames[phase], seconds));
  }
  if (parts.empty()) return formatted("%.3f", solution.solve_seconds);
  if (other >= 0.005) parts.push_back(formatted("other %.2f", other));
  return formatted("%.2f (%s)", solution.solve_seconds, joined(parts, ", ").c_str());
}

}  // namespace

std::string summary_line(const std::string& label, const std::string& value) {
  return value.empty() ? "" : formatted("  %-21s%s\n", label.c_str(), value.c_str());
}

std::string summary_text(const SolutionData& solution) {
  const int iterations = solution.iterations;
  std::string lines = summary_line("method", solution.method);
  lines += summary_line("linear solver", solution.linear_solver);
  lines += summary_line("reason", text(to_string(solution.reason), " after ", iterations,
                                       iterations == 1 ? " iteration" : " iterations"));
  lines += summary_line("columns", columns_text(solution));
  lines += accuracy_text(solution);
  for (const std::string& note : solution.notes) lines += summary_line("note", note);
  return lines + summary_line("solve seconds", seconds_text(solution));
}

std::string shortfall_text(const SolutionData& solution) {
  if (!solution.rejection.empty()) return "not converged: " + solution.rejection;
  const char* tolerance = solution.options.stop == Stop::residual ? "-dre_atol" : "-dre_rtol";
  if (solution.reason == Reason::diverged_max_it) {
    return text("not converged: ", tolerance,
                " was not met within the limits of -dre_max_it, -dre_max_columns and the memory");
  }
  return text("not converged: the error stopped falling before it met ", tolerance);
}

std::string values_text(const std::vector<double>& values, int order) {
  constexpr int kLeading = 3;
  std::string line;
  const int last = std::min(order + 2, static_cast<int>(values.size()));
  for (int i = 0; i < last; ++i) {
    if (i < kLeading || i >= order - 2) {
      line += formatted("%s%.3g", i == 0 ? "" : (i == order ? " | " : " "), values[i]);
    } else if (i == kLeading) {
      line += " ...";
    }
  }
  return last == 0 ? "none" : line;
}

}  // namespace pdre
