// Plain text and CSV: one row of the matrix on each line.

#include "io/input/table.hpp"

#include <algorithm>

#include "io/input/numbers.hpp"
#include "io/input/streams.hpp"
#include "io/input/table_cells.hpp"

namespace pdre::input {
namespace {

constexpr auto npos = std::string_view::npos;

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

  void require_unambiguous(bool could_separate) const {
    if (example_.empty() || (certain_ && !has_point_ && !could_separate)) return;
    refuse("the comma in '", printable(example_), "' is ambiguous; write decimal points, no ",
           "thousands separators, and one row on each line");
  }

 private:
  std::string example_;
  bool certain_ = false;
  bool has_point_ = false;
};

class TableParser {
 public:
  TableParser(Table& table, const TableLimits& limits)
      : table_(table), layout_(table.layout), limits_(limits) {}

  void read(const std::string& path) {
    LineReader lines(path);
    for (Index i = 0; i < layout_.lines_before; ++i) lines.next();
    while (lines.next()) {
      at_place([&] { return lines.place(); }, [&] { add_line(lines.line()); });
      require_limits();
    }
    if (!lines.terminated()) cut_.require_whole_last_number();
    // In MATLAB's notation "1,2;3,4" is two rows, and "1,2;" is one.
    commas_.require_unambiguous(!labelled() && layout_.separator == ';' &&
                                (table_.rows == 1 || table_.cols == 1));
    if (numbered_columns_ && !labelled() && table_.rows > 1) {
      refuse("the first row, 0, 1, ..., looks like the column labels that pandas writes; use ",
             "to_csv(header=False, index=False), or write 0.0, 1.0, ... if it is data");
    }
  }

 private:
  // A small table is read to its end, so that the refusal can give its size. The first column may
  // turn out to be labels.
  void require_limits() const {
    if (std::ssize(table_.values) < kBatch) return;
    const bool list = table_.rows == 1 || table_.cols <= 2;
    const Index most_rows = list ? limits_.list : limits_.rows;
    const Index most_cols = list ? limits_.list : limits_.cols;
    if (table_.rows > most_rows)
      refuse("the table has over ", most_rows, " rows, which is the limit");
    if (table_.cols - 1 > most_cols)
      refuse("the table has ", table_.cols, " columns, but the limit is ", most_cols);
  }

  bool labelled() const { return layout_.label_columns > 0; }

  // A log's empty cells at the end are missing values, as far as the heading or else the first row
  // reaches.
  Index least_width() const {
    if (!limits_.is_log) return 0;
    if (table_.rows > 0) return layout_.label_columns + table_.cols;
    return layout_.names.empty() ? TableLimits::kNone : std::ssize(layout_.names);
  }

  void add_line(std::string_view raw) {
    const std::string line = cleaned(raw);
    if (holds_no_data(line)) return require_no_labelled_row(raw);
    const Cells cells = split_to_width(line, layout_.separator, least_width());
    if (limits_.is_log && std::ranges::all_of(cells, stands_for_missing)) return;
    const Index numbers = std::max<Index>(0, std::ssize(cells) - layout_.label_columns);
    if (table_.rows == 0) table_.cols = numbers;
    if (layout_.column_names > table_.cols) {
      refuse("this row has ", table_.cols, " numbers under a heading of ", layout_.column_names,
             " columns");
    }
    for (Index j = layout_.label_columns; j < std::ssize(cells); ++j) {
      at_place([&] { return text("column ", j + 1); }, [&] { add_cell(cells[j], j); });
    }
    if (numbers != table_.cols || table_.cols == 0)
      refuse("this row has ", numbers, " numbers, but the first has ", table_.cols);
    table_.first_cells.see(cells.front());
    if (labelled()) add_label(cells.front());
    ++table_.rows;
  }

  void require_no_labelled_row(std::string_view comment) const {
    if (!labelled()) return;
    const Cells cells = split(comment, layout_.separator);
    if (std::ssize(cells) == layout_.label_columns + table_.cols && try_number(cells.back()))
      refuse("this may be a comment or a row with a label; remove the line, or quote its label");
  }

  void add_label(std::string_view label) {
    std::string spelled(label);
    std::replace(spelled.begin(), spelled.end(), ',', '.');
    const std::optional<double> number = try_number(spelled);
    if (!number) return;
    if (layout_.word_labels) refuse("this row starts with a number, but the first with a word");
    table_.labels.push_back(*number);
  }

  void add_missing_value() {
    table_.values.push_back(NAN);
    numbered_columns_ = false;
  }

  void add_cell(std::string_view cell, Index column) {
    if (limits_.is_log && stands_for_missing(cell)) return add_missing_value();
    if (cell.empty()) {
      refuse("the cell is empty; write 0 for a zero",
             table_.rows == 0 && column == 0 ? ", and words as the names of columns" : "");
    }
    const double value = commas_.parse(cell);
    if (limits_.is_log && std::isnan(value)) return add_missing_value();
    if (!std::isfinite(value)) refuse("the entry is ", std::isnan(value) ? "NaN" : "Inf");
    // One column of decimal commas looks like two of integers, until a number such as 1,05.
    if (layout_.separator == ',' && table_.cols == 2 && column == 1 && cell.size() > 1 &&
        cell[0] == '0' && cell[1] >= '0' && cell[1] <= '9') {
      refuse("the comma before '", printable(cell),
             "' may be a decimal sign; write decimal points");
    }
    cut_.see(cell);
    table_.values.push_back(value);
    // pandas writes every floating-point number with a point or an exponent.
    const bool floating = cell.find_first_of(".e") != npos;
    numbered_columns_ = numbered_columns_ &&
                        (table_.rows == 0 ? cell == text(column) && table_.cols > 1 : floating);
    table_.has_floating_point = table_.has_floating_point || floating;
  }

  Table& table_;
  const TableLayout& layout_;
  TableLimits limits_;
  DecimalCommas commas_;
  CutDetector cut_;
  bool numbered_columns_ = true;
};

}  // namespace

void FirstCells::see(std::string_view cell) {
  if (count_ == 0 && cell == "1") start_ = 1;
  integers_ = integers_ && cell.find_first_not_of("0123456789") == npos;
  counting_ = counting_ && cell == text(start_ + count_);
  ++count_;
}

Table read_table(const std::string& path, const TableLimits& limits) {
  Table table;
  table.layout = find_table_layout(path, limits.is_log);
  TableParser(table, limits).read(path);
  return table;
}

}  // namespace pdre::input
