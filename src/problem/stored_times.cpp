#include <algorithm>
#include <cmath>

#include "core/text.hpp"
#include "problem/option_values.hpp"
#include "problem/problem_data.hpp"

namespace pdre {
namespace {

// Times this close to each other, relatively, differ only by how they were computed or printed.
constexpr double kSameTime = 1e-14;

std::vector<double> listed_times(double final_time, std::vector<double> wanted,
                                 const std::string& prefix) {
  std::sort(wanted.begin(), wanted.end());
  if (wanted.back() > final_time * (1 + kSameTime)) {
    throw InputError(text("-", prefix, "dre_times has ", real_text(wanted.back()),
                          ", which is beyond the final time ", real_text(final_time)));
  }
  std::vector<double> times{0};
  for (const double t : wanted) {
    if (t > times.back() * (1 + kSameTime) && t < final_time * (1 - kSameTime)) times.push_back(t);
  }
  times.push_back(final_time);
  return times;
}

}  // namespace

double checked_periods(const TimeAxis& axis, double t, const std::string& subject) {
  if (const std::optional<double> count = axis.periods(t)) return *count;
  const double before = std::floor(t / axis.period) * axis.period;
  throw InputError(text(
      subject, " is ", real_text(t), ", which is ",
      axis.discrete ? "no step number" : "no multiple of the sample time " + real_text(axis.period),
      formatted(". The nearest are %.12g and %.12g", before, before + axis.period)));
}

std::vector<double> stored_times(const ProblemData& problem, const Options& options) {
  const double final_time = problem.final_time;
  const TimeAxis& axis = problem.axis;
  if (std::isinf(final_time)) return {final_time};
  std::vector<double> times = options.times;
  if (times.empty()) {
    const double steps = std::min<double>(options.steps, std::round(final_time / axis.period));
    for (int i = 0; i < steps; ++i) times.push_back(axis.nearest(i * final_time / steps));
    times.push_back(final_time);
    return times;
  }
  for (double& t : times) {
    if (axis.period == 0) break;
    const double count = checked_periods(axis, t, text("a time of -", options.prefix, "dre_times"));
    t = count == axis.periods(final_time) ? final_time : count * axis.period;
  }
  return listed_times(final_time, std::move(times), options.prefix);
}

}  // namespace pdre
