#include "io/input/table_cells.hpp"

#include <algorithm>
#include <array>

#include "io/input/numbers.hpp"

namespace pdre::input {
namespace {

constexpr auto npos = std::string_view::npos;

bool is_spreadsheet_error(std::string_view line) {
  constexpr std::array kErrors{"#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"};
  return std::any_of(kErrors.begin(), kErrors.end(),
                     [&](const char* error) { return line.starts_with(error); });
}

// "1.5, 2;" and "1 2;" are rows in MATLAB's notation. "1,5;" could also be a decimal number.
bool ends_matlab_row(std::string_view line) {
  line = trimmed(line);
  return line.find(';') + 1 == line.size() && line.find_first_of(". ") != npos;
}

std::string_view unquoted(std::string_view cell) {
  cell = trimmed(cell);
  const bool quoted = cell.size() > 1 && cell.front() == '"' && cell.back() == '"';
  return quoted ? trimmed(cell.substr(1, cell.size() - 2)) : cell;
}

// A quoted word may hold blanks.
std::string_view take_cell(std::string_view& line) {
  line = trimmed(line);
  const std::size_t close = line.starts_with('"') ? line.find('"', 1) : npos;
  const std::size_t end = line.find_first_of(" \t", close == npos ? 0 : close);
  const std::string_view cell = line.substr(0, end);
  line.remove_prefix(cell.size());
  return unquoted(cell);
}

}  // namespace

std::string cleaned(std::string_view line) {
  constexpr std::array<std::pair<std::string_view, char>, 2> kTypographic{
      {{"\xE2\x88\x92", '-'}, {"\xC2\xA0", ' '}}};
  if (trimmed(line).starts_with('%')) return {};
  // A row of C can have millions of numbers, and nearly all lines need no change.
  const auto holds = [&](char c) { return line.find(c) != npos; };
  if (!holds('#') && !holds('%') && !holds('\xE2') && !holds('\xC2')) return std::string(line);
  std::string result;
  bool in_quotes = false;
  while (!line.empty()) {
    // Not the # of a spreadsheet's #N/A, nor the % of "5 %".
    const bool comment =
        line.starts_with('#') ? !is_spreadsheet_error(line) : line.starts_with("% ");
    if (comment && !in_quotes && result.ends_with(' ')) break;
    if (line.starts_with('"')) in_quotes = !in_quotes;
    const auto* odd = std::find_if(kTypographic.begin(), kTypographic.end(),
                                   [&](const auto& pair) { return line.starts_with(pair.first); });
    result += odd == kTypographic.end() ? line.front() : odd->second;
    line.remove_prefix(odd == kTypographic.end() ? 1 : odd->first.size());
  }
  return result;
}

bool holds_no_data(std::string_view line) {
  line = trimmed(line);
  if (line.starts_with('#')) return !is_spreadsheet_error(line);
  return line.find_first_not_of(" \t,;|\"") == npos;
}

// A comma comes last, as it may also be the decimal sign.
char separator_of(std::string_view line) {
  line = trimmed(line);
  const bool quoted_commas = line.starts_with('"') && line.find("\" ") != npos;
  const bool padded_commas = line.find(",\t") != npos || line.find("\t,") != npos;
  if (ends_matlab_row(line)) line.remove_suffix(1);
  for (const char separator : {';', '|'}) {
    if (line.find(separator) != npos) return separator;
  }
  const bool tabs = line.find('\t') != npos;
  // Between tabs alone a cell can be empty; where there are blanks too, all of it is padding.
  if (line.find(',') == npos || quoted_commas) return tabs && line.find(' ') == npos ? '\t' : ' ';
  return tabs && !padded_commas ? '\t' : ',';
}

Cells split_to_width(std::string_view line, char separator, std::ptrdiff_t width) {
  Cells cells;
  if (separator != ';' && trimmed(line).ends_with(';')) line = line.substr(0, line.rfind(';'));
  if (separator == ' ') {
    while (!trimmed(line).empty()) cells.push_back(take_cell(line));
    return cells;
  }
  bool in_quotes = false;
  for (std::size_t start = 0, i = 0; i <= line.size(); ++i) {
    if (i < line.size() && line[i] == '"') in_quotes = !in_quotes;
    if (i < line.size() && (line[i] != separator || in_quotes)) continue;
    cells.push_back(unquoted(line.substr(start, i - start)));
    start = i + 1;
  }
  while (std::ssize(cells) > width && cells.back().empty()) cells.pop_back();
  return cells;
}

Cells split(std::string_view line, char separator) { return split_to_width(line, separator, 0); }

bool stands_for_missing(std::string_view cell) {
  constexpr std::array kWords{"", "na", "n/a", "#n/a", "null", "none", "-", "?"};
  return cell.size() <= 4 && std::ranges::count(kWords, lower_case(cell)) > 0;
}

bool looks_like_data(std::string_view cell) {
  constexpr std::array kValueWords{"na", "n/a", "null", "none", "true", "false", "-", "?"};
  const std::size_t digit = cell.find_first_not_of("+-.([");
  return try_number(cell) || is_spreadsheet_error(cell) ||
         (digit != npos && cell[digit] >= '0' && cell[digit] <= '9') ||
         std::count(kValueWords.begin(), kValueWords.end(), lower_case(cell)) > 0;
}

}  // namespace pdre::input
