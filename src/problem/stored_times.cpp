#include <algorithm>
#include <cmath>

#include "core/text.hpp"
#include "problem/option_values.hpp"
#include "problem/problem_data.hpp"

namespace pdre {
namespace {

// Times this close to each other, relatively, differ only by how they were computed or printed.
constexpr double kSameTime = 1e-14;

std::vector<double> listed_times(double final_time, const Options& options) {
  std::vector<double> wanted = options.times;
  std::sort(wanted.begin(), wanted.end());
  if (wanted.back() > final_time * (1 + kSameTime)) {
    throw InputError(text("-", options.prefix, "dre_times has ", real_text(wanted.back()),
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

std::vector<double> stored_times(const ProblemData& problem, const Options& options) {
  const double final_time = problem.final_time;
  if (std::isinf(final_time)) return {final_time};
  if (!options.times.empty()) return listed_times(final_time, options);
  std::vector<double> times(static_cast<std::size_t>(options.steps) + 1, final_time);
  for (int i = 0; i < options.steps; ++i) times[i] = i * final_time / options.steps;
  return times;
}

}  // namespace pdre
