#include "io/input/table_layout.hpp"

#include <algorithm>
#include <deque>

#include "io/input/numbers.hpp"
#include "io/input/streams.hpp"
#include "io/input/table_cells.hpp"

namespace pdre::input {
namespace {

constexpr auto npos = std::string_view::npos;
constexpr std::size_t kMostHeadings = 8;

// As they are in the file, since " #" in a column's name is no comment. The nearest is last.
using Headings = std::deque<std::string>;

bool is_word(std::string_view cell) { return !cell.empty() && !looks_like_data(cell); }

bool is_quoted(std::string_view line) { return trimmed(line).starts_with('"'); }

bool is_data_from(const Cells& cells, Index first, bool is_log) {
  return first < std::ssize(cells) &&
         std::all_of(cells.begin() + first, cells.end(), [is_log](auto cell) {
           return cell.empty() ? is_log
                               : looks_like_data(cell) && cell.find_first_of(" \t") == npos;
         });
}

// pandas and R's readr make up a name for a column without one, and write it out again.
Index leading_unnamed(const Cells& names) {
  const auto is_unnamed = [](std::string_view name) {
    return name.empty() || name.starts_with("Unnamed: 0") || name == "...1";
  };
  return std::find_if_not(names.begin(), names.end(), is_unnamed) - names.begin();
}

// The names of the columns, or a title, which is mostly words.
bool is_heading(std::string_view line) {
  const char separator = separator_of(line);
  const Cells cells = split(line, separator);
  const auto numbers = std::count_if(cells.begin(), cells.end(), looks_like_data);
  if (numbers == 0) return true;
  return separator == ' ' && !looks_like_data(cells.front()) && 2 * numbers < std::ssize(cells);
}

// 0, 1, 2, ... or 1, 2, 3, ...
bool counts_from(const Cells& cells, Index first, Index start) {
  return std::all_of(cells.begin() + first, cells.end(),
                     [&](auto cell) { return cell == text(start++); });
}

// V1, V2 or u1, u2.
bool are_numbered_names(const Cells& names) {
  const auto is_numbered = [](auto name) {
    return is_word(name) && name.back() >= '0' && name.back() <= '9';
  };
  return names.size() == 1 ? names.front() == "V1"
                           : std::all_of(names.begin(), names.end(), is_numbered);
}

// A label may hold any of the separators, so the heading has a say in which it is.
std::string likely_separators(std::string_view heading, std::string_view row) {
  std::string separators;
  const std::size_t start = heading.starts_with("\"\"") ? 2 : 0;
  if (heading.find_first_of(",;|", start) == start) separators += heading[start];
  if (row.find('\t') != npos && separator_of(row) != ',') separators += '\t';
  const std::size_t label_end = is_quoted(row) ? row.find('"', row.find('"') + 1) : npos;
  return separators + separator_of(label_end == npos ? row : text("\"x", row.substr(label_end)));
}

// How many columns at the left no heading names.
Index unnamed_columns(const Headings& headings, char separator, Index width) {
  std::optional<Index> fewest;
  for (const std::string& heading : headings) {
    for (const std::string& spelling : {cleaned(heading), heading}) {
      const Cells names = split(spelling, separator);
      if (std::ssize(names) == width)
        fewest = std::min(fewest.value_or(width), leading_unnamed(names));
    }
  }
  return fewest.value_or(0);
}

// The layout, if the headings and the row show that it starts with a label.
std::optional<TableLayout> labelled_layout(const Headings& headings, std::string_view row,
                                           bool is_log = false) {
  if (headings.empty()) return std::nullopt;
  const std::string heading = cleaned(headings.back());
  for (const char separator : likely_separators(heading, row)) {
    const Cells cells =
        split_to_width(row, separator, is_log ? std::ssize(split(heading, separator)) : 0);
    if (cells.empty() || cells.front().empty()) continue;
    const Index width = std::ssize(cells), unnamed = unnamed_columns(headings, separator, width);
    if (unnamed > 0 && is_data_from(cells, unnamed, is_log))
      return TableLayout{.separator = separator, .label_columns = unnamed};

    if (!is_data_from(cells, 1, is_log) || (is_quoted(row) && cells.front().starts_with('"')))
      continue;
    const Index names = std::ssize(split(heading, separator));
    const bool only_label_quoted = is_quoted(row) && row[row.find_last_not_of(" \t,;|")] != '"';
    if (names == width - 1 && only_label_quoted && is_quoted(heading))
      return TableLayout{.separator = separator, .label_columns = 1};
    if ((names == width - 1 || names == width) && is_word(cells.front()) && !is_heading(row))
      return TableLayout{.separator = separator, .label_columns = 1, .word_labels = true};
  }
  return std::nullopt;
}

// Column names that look like numbers are believed only in the forms that pandas and R give them.
bool may_be_column_names(std::string_view line) {
  const Cells names = split(line, likely_separators(line, line).front());
  const Index first = leading_unnamed(names);
  if (is_quoted(line) || counts_from(names, first, 0)) return true;
  return first > 0 &&
         (counts_from(names, first, 1) || std::any_of(names.begin(), names.end(), is_word));
}

std::optional<TableLayout> layout_under_numbers(const std::string& heading, std::string_view row) {
  std::optional<TableLayout> layout = labelled_layout({heading}, row);
  if (layout && !layout->word_labels) return layout;
  // As pandas prints a table that has neither names nor labels of its own.
  const char separator = separator_of(row);
  const Cells names = split(heading, separator), cells = split(row, separator);
  if (cells.size() != names.size() + 1 || cells.front() != "0" || !counts_from(names, 0, 0))
    return std::nullopt;
  return TableLayout{.separator = separator, .label_columns = 1};
}

TableLayout plain_layout(std::string_view heading, std::string_view row) {
  TableLayout layout{.separator = separator_of(row)};
  const Cells names = split(heading, layout.separator);
  if (layout.separator != ' ') layout.column_names = std::ssize(names);
  if (names.empty() || names.size() + 1 != split(row, layout.separator).size()) return layout;
  // Where pandas separates by a blank, one stands for the missing name.
  const bool indented = layout.separator == ' ' && heading.starts_with(' ') &&
                        !heading.starts_with("  ") && !row.starts_with(' ');
  const bool separated = names.size() > 1 && std::all_of(names.begin(), names.end(), is_word) &&
                         heading.find(", ") == npos &&
                         (layout.separator != ' ' || is_quoted(heading));
  layout.first_column = indented || separated || are_numbered_names(names)
                            ? TableLayout::FirstColumn::unnamed
                            : TableLayout::FirstColumn::perhaps_unnamed;
  return layout;
}

// Moves to the next line that holds anything, and counts the lines.
bool next_filled_line(LineReader& lines, Index& count) {
  while (lines.next()) {
    ++count;
    if (!holds_no_data(cleaned(lines.line()))) return true;
  }
  return false;
}

TableLayout layout_of_rows(const std::string& path, bool is_log) {
  LineReader lines(path);
  Headings headings;
  Index count = 0;
  const auto above_this_line = [&](TableLayout layout) {
    layout.lines_before = count - 1;
    return layout;
  };
  while (next_filled_line(lines, count)) {
    const std::string line = cleaned(lines.line());
    if (const auto layout = labelled_layout(headings, line, is_log))
      return above_this_line(*layout);
    const std::string heading = headings.empty() ? "" : cleaned(headings.back());
    headings.emplace_back(lines.line());
    if (headings.size() > kMostHeadings) headings.pop_front();
    if (is_heading(line)) continue;

    TableLayout plain = above_this_line(plain_layout(heading, line));
    if (!may_be_column_names(line) || !next_filled_line(lines, count)) return plain;
    const auto labelled = layout_under_numbers(line, cleaned(lines.line()));
    return labelled ? above_this_line(*labelled) : plain;
  }
  refuse("the file holds no numbers, and is in none of the formats that pdre reads");
}

// The row may end with empty cells, for missing values or for nothing.
std::vector<std::string> column_names(const std::vector<std::string>& above, std::string_view row,
                                      char separator) {
  for (auto line = above.rbegin(); line != above.rend(); ++line) {
    const std::size_t start = std::min(line->find_first_not_of("#% "), line->size());
    const Cells names = split(std::string_view(*line).substr(start), separator);
    if (names.size() > 1 &&
        names.size() == split_to_width(row, separator, std::ssize(names)).size())
      return {names.begin(), names.end()};
  }
  return {};
}

}  // namespace

TableLayout find_table_layout(const std::string& path, bool is_log) {
  TableLayout layout = layout_of_rows(path, is_log);
  LineReader lines(path);
  std::vector<std::string> above;
  for (Index i = 0; lines.next() && i < layout.lines_before; ++i) {
    if (layout.lines_before - i <= Index{kMostHeadings}) above.emplace_back(lines.line());
  }
  const std::string row = cleaned(lines.line());
  Index width = std::ssize(split(row, layout.separator));
  if (is_log) {
    layout.names = column_names(above, row, layout.separator);
    width = std::max(width, std::ssize(layout.names));
  }
  layout.time = find_time_column(above, layout.separator, width);
  return layout;
}

}  // namespace pdre::input
