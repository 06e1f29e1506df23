// Plain text and CSV: one row of the matrix on each line.

#include <algorithm>
#include <array>

#include "io/input/formats.hpp"
#include "io/input/numbers.hpp"
#include "io/input/streams.hpp"

namespace pdre::input {
namespace {

using Cells = std::vector<std::string_view>;
constexpr auto npos = std::string_view::npos;

bool is_spreadsheet_error(std::string_view line) {
  constexpr std::array kErrors{"#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"};
  return std::any_of(kErrors.begin(), kErrors.end(),
                     [&](const char* error) { return line.starts_with(error); });
}

// The line without its comment, and with plain signs for the typographic minus and hard space.
std::string cleaned(std::string_view line) {
  constexpr std::array<std::pair<std::string_view, char>, 2> kTypographic{
      {{"\xE2\x88\x92", '-'}, {"\xC2\xA0", ' '}}};
  if (trimmed(line).starts_with('%')) return {};
  std::string result;
  while (!line.empty()) {
    // Not the # of a spreadsheet's #N/A, nor the % of "5 %".
    const bool comment =
        line.starts_with('#') ? !is_spreadsheet_error(line) : line.starts_with("% ");
    if (comment && result.ends_with(' ')) break;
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

// "1.5, 2;" and "1 2;" are rows in MATLAB's notation. "1,5;" could also be a decimal number.
bool ends_matlab_row(std::string_view line) {
  line = trimmed(line);
  return line.find(';') + 1 == line.size() && line.find_first_of(". ") != npos;
}

// A comma comes last, as it may also be the decimal sign. A blank stands for any run of blanks.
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

std::string_view unquoted(std::string_view cell) {
  cell = trimmed(cell);
  const bool quoted = cell.size() > 1 && cell.front() == '"' && cell.back() == '"';
  return quoted ? trimmed(cell.substr(1, cell.size() - 2)) : cell;
}

// Without the empty cells that spreadsheets leave at the end of a row.
Cells split(std::string_view line, char separator) {
  Cells cells;
  if (separator != ';' && trimmed(line).ends_with(';')) line = line.substr(0, line.rfind(';'));
  if (separator == ' ') {
    while (!trimmed(line).empty()) cells.push_back(unquoted(take_word(line)));
    return cells;
  }
  bool in_quotes = false;
  for (std::size_t start = 0, i = 0; i <= line.size(); ++i) {
    if (i < line.size() && line[i] == '"') in_quotes = !in_quotes;
    if (i < line.size() && (line[i] != separator || in_quotes)) continue;
    cells.push_back(unquoted(line.substr(start, i - start)));
    start = i + 1;
  }
  while (!cells.empty() && cells.back().empty()) cells.pop_back();
  return cells;
}

// A number, a damaged one, or a sign for a missing one.
bool looks_like_data(std::string_view cell) {
  constexpr std::array kValueWords{"na", "n/a", "null", "none", "true", "false", "-", "?"};
  const std::size_t digit = cell.find_first_not_of("+-.([");
  return try_number(cell) || is_spreadsheet_error(cell) ||
         (digit != npos && cell[digit] >= '0' && cell[digit] <= '9') ||
         std::count(kValueWords.begin(), kValueWords.end(), lower_case(cell)) > 0;
}

// The names of the columns, or a title, which is mostly words.
bool is_heading(std::string_view line) {
  const char separator = separator_of(line);
  const Cells cells = split(line, separator);
  const auto numbers = std::count_if(cells.begin(), cells.end(), looks_like_data);
  if (numbers == 0) return true;
  return separator == ' ' && !looks_like_data(cells.front()) && 2 * numbers < std::ssize(cells);
}

// A comma inside a cell is the decimal sign, if the file leaves no doubt about that.
class DecimalCommas {
 public:
  double parse(std::string_view cell) {
    const std::size_t comma = cell.find(',');
    has_point_ = has_point_ || cell.find('.') != npos;
    if (comma == npos) return parse_number(cell);
    std::string spelled(cell);
    spelled[comma] = '.';
    const std::optional<double> value = try_number(spelled);
    if (!value) refuse("'", printable(cell), "' is not a number; leave out thousands separators");
    if (example_.empty()) example_ = cell;
    const bool could_be_thousands = cell.size() - comma == 4 && std::abs(*value) >= 1 &&
                                    std::abs(*value) < 1000 && cell.find_first_of("eEdD") == npos;
    certain_ = certain_ || !could_be_thousands;
    return *value;
  }

  void require_no_doubt(bool could_separate) const {
    if (example_.empty() || (certain_ && !has_point_ && !could_separate)) return;
    refuse("the comma in '", printable(example_), "' is ambiguous; write decimal points, no ",
           "thousands separators, and one row on each line");
  }

 private:
  std::string example_;
  bool certain_ = false;
  bool has_point_ = false;
};

class Table : public Source {
 public:
  explicit Table(const std::string& path) {
    LineReader lines(path);
    while (lines.next()) {
      at_place([&] { return lines.place(); }, [&] { add_line(cleaned(lines.line())); });
    }
    if (rows_ == 0)
      refuse("the file holds no numbers, and is in none of the formats that pdre reads");
    if (!lines.terminated()) cut_.require_whole_last_number();
    // In MATLAB's notation "1,2;3,4" is two rows, and "1,2;" is one.
    commas_.require_no_doubt(separator_ == ';' && (rows_ == 1 || cols_ == 1));
    if (numbered_columns_ && rows_ > 1) {
      refuse("the first row, 0, 1, ..., looks like the column labels that pandas writes; use ",
             "to_csv(header=False, index=False), or write 0.0, 1.0, ... if it is data");
    }
  }

  Shape shape() const override {
    Shape shape = Shape::dense(rows_, cols_);
    shape.unoriented = rows_ == 1 || cols_ == 1;
    return shape;
  }

  void read(const Share& /*share*/, EntrySink& sink) const override {
    for (Index k = 0; k < std::ssize(values_); ++k) sink.add(k / cols_, k % cols_, values_[k]);
  }

 private:
  void add_line(std::string_view line) {
    if (holds_no_data(line)) return;
    if (rows_ == 0 && is_heading(line)) {
      heading_ = line;
      return;
    }
    if (rows_ == 0) take_layout_from(line);
    const Cells cells = split(line, separator_);
    for (std::size_t j = 0; j < cells.size(); ++j) {
      at_place([&] { return text("column ", j + 1); }, [&] { add_cell(cells[j], j); });
    }
    if (std::ssize(cells) != cols_ || cols_ == 0) {
      refuse("this row has ", cells.size(), " numbers, but the first has ", cols_);
    }
    ++rows_;
  }

  void take_layout_from(std::string_view first_row) {
    separator_ = separator_of(first_row);
    cols_ = std::ssize(split(first_row, separator_));
    const Index named = separator_ == ' ' ? 0 : std::ssize(split(heading_, separator_));
    if (named > cols_)
      refuse("this row has ", cols_, " numbers under a heading of ", named, " columns");
  }

  void add_cell(std::string_view cell, std::size_t column) {
    if (cell.empty()) refuse("the cell is empty; write 0 for a zero, and no row or column labels");
    const double value = commas_.parse(cell);
    if (!std::isfinite(value)) refuse("the entry is ", std::isnan(value) ? "NaN" : "Inf");
    // One column of decimal commas looks like two of integers, until a number such as 1,05.
    if (separator_ == ',' && cols_ == 2 && column == 1 && cell.size() > 1 && cell[0] == '0' &&
        cell[1] >= '0' && cell[1] <= '9') {
      refuse("the comma before '", printable(cell),
             "' may be a decimal sign; write decimal points");
    }
    cut_.see(cell);
    values_.push_back(value);
    // pandas writes every floating-point number with a point or an exponent.
    numbered_columns_ = numbered_columns_ && (rows_ == 0 ? cell == text(column) && cols_ > 1
                                                         : cell.find_first_of(".e") != npos);
  }

  std::vector<double> values_;  // Row by row.
  Index rows_ = 0;
  Index cols_ = 0;
  char separator_ = ' ';
  std::string heading_;
  DecimalCommas commas_;
  CutDetector cut_;
  bool numbered_columns_ = true;
};

}  // namespace

NodePtr open_table(const std::string& path) { return matrix_node(std::make_shared<Table>(path)); }

}  // namespace pdre::input
