#include "io/input/time_column.hpp"

#include <algorithm>
#include <array>

#include "io/input/numbers.hpp"
#include "io/input/table_cells.hpp"

namespace pdre::input {
namespace {

enum class Meaning { other, perhaps_time, time };

// "Time (s)", "t [ms]", "t/s" and "time_s" have a unit.
Meaning meaning_of(std::string_view name) {
  constexpr std::array kTime{"t", "time", "times", "timestamp", "tout", "zeit", "τ"};
  constexpr std::array kPerhaps{"tau", "sec", "secs", "seconds", "minutes", "hours"};
  constexpr std::array kUnits{"s", "sec", "seconds", "ms", "us", "min", "h"};
  const auto is_in = [](const auto& words, std::string_view word) {
    return std::ranges::count(words, lower_case(word)) > 0;
  };
  std::string_view stem = trimmed(name.substr(0, name.find_first_of("([/")));
  const std::size_t last = stem.find_last_of("_ .");
  if (last != std::string_view::npos && is_in(kUnits, stem.substr(last + 1)))
    stem = stem.substr(0, last);
  if (is_in(kTime, stem)) return stem == "T" ? Meaning::perhaps_time : Meaning::time;
  return is_in(kPerhaps, stem) || lower_case(stem).find("time") != std::string::npos
             ? Meaning::perhaps_time
             : Meaning::other;
}

std::optional<TimeColumn> time_in(std::string_view line, char separator, Index width) {
  const std::size_t start = line.find_first_not_of("#% ");
  if (start == std::string_view::npos) return std::nullopt;
  const bool comment = line.substr(0, start).find_first_of("#%") != std::string_view::npos;
  line.remove_prefix(start);
  // numpy.savetxt takes any text for its header.
  if (comment) separator = separator_of(line);
  Cells names = split(line, separator);
  if (separator == ' ') {
    std::erase_if(names, [](auto name) { return name.starts_with('(') || name.starts_with('['); });
  }
  const auto best = std::ranges::max_element(names, {}, meaning_of);
  if (best == names.end() || meaning_of(*best) == Meaning::other) return std::nullopt;
  const Index unnamed = width - std::ssize(names);
  // A heading of too many names still shows that a column is lacking.
  if (unnamed > (comment ? 0 : 1) || (unnamed < 0 && best != names.begin())) return std::nullopt;
  return TimeColumn{.name = std::string(*best),
                    .position = best - names.begin() + Index{unnamed == 1},
                    .follows_labels = unnamed == 1,
                    .may_be_title = separator == ' ' || unnamed != 0,
                    .may_mean_else = meaning_of(*best) != Meaning::time};
}

}  // namespace

std::optional<TimeColumn> find_time_column(const std::vector<std::string>& lines, char separator,
                                           Index width) {
  for (auto line = lines.rbegin(); line != lines.rend(); ++line) {
    if (auto time = time_in(*line, separator, width)) return time;
  }
  return std::nullopt;
}

}  // namespace pdre::input
