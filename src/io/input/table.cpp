// Plain text and CSV: one row of the matrix on each line.

#include <algorithm>
#include <set>

#include "io/input/formats.hpp"
#include "io/input/numbers.hpp"
#include "io/input/streams.hpp"
#include "io/input/table_cells.hpp"
#include "io/input/table_layout.hpp"

namespace pdre::input {
namespace {

constexpr auto npos = std::string_view::npos;
// Fewer rows than this may be numbered 0, 1 or 1, 2 by chance.
constexpr Index kTellingRows = 3;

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

// What the first cell of each row would be as a label.
class FirstCells {
 public:
  void see(std::string_view cell) {
    if (count_ == 0 && cell == "1") start_ = 1;
    integers_ = integers_ && cell.find_first_not_of("0123456789") == npos;
    counting_ = counting_ && cell == text(start_ + count_);
    ++count_;
  }

  bool are_plain_integers() const { return integers_; }
  bool count_the_rows() const { return counting_; }

 private:
  Index count_ = 0;
  Index start_ = 0;
  bool integers_ = true;
  bool counting_ = true;
};

class Table : public Source {
 public:
  explicit Table(const std::string& path) : layout_(find_table_layout(path)) {
    LineReader lines(path);
    for (Index i = 0; i < layout_.lines_before; ++i) lines.next();
    while (lines.next()) {
      at_place([&] { return lines.place(); }, [&] { add_line(lines.line()); });
    }
    if (!lines.terminated()) cut_.require_whole_last_number();
    // In MATLAB's notation "1,2;3,4" is two rows, and "1,2;" is one.
    commas_.require_no_doubt(!labelled() && layout_.separator == ';' && (rows_ == 1 || cols_ == 1));
    if (numbered_columns_ && !labelled() && rows_ > 1) {
      refuse("the first row, 0, 1, ..., looks like the column labels that pandas writes; use ",
             "to_csv(header=False, index=False), or write 0.0, 1.0, ... if it is data");
    }
    if (layout_.label_columns != 1 || first_cells_.count_the_rows()) time_labels_.clear();
    if (!labelled()) judge_first_column();
    if (looks_like_coordinates()) {
      warning_ = text("the three columns look like row, column and value, but are read as a dense ",
                      rows_, "x3 matrix. For a list of entries, use the Matrix Market format");
    }
  }

  Shape shape() const override {
    Shape shape = Shape::dense(rows_, cols_);
    shape.unoriented = rows_ == 1 || cols_ == 1;
    return shape;
  }

  std::string warning() const override { return warning_; }

  SourcePtr with_time_labels() const override {
    if (std::ssize(time_labels_) != rows_) return nullptr;
    const auto wider = std::make_shared<Table>(*this);
    wider->values_.clear();
    for (Index i = 0; i < rows_; ++i) {
      wider->values_.push_back(time_labels_[i]);
      std::copy_n(&values_[i * cols_], cols_, std::back_inserter(wider->values_));
    }
    ++wider->cols_;
    wider->time_labels_.clear();
    return wider;
  }

  void read(const Share& /*share*/, EntrySink& sink) const override {
    for (Index k = 0; k < std::ssize(values_); ++k) sink.add(k / cols_, k % cols_, values_[k]);
  }

 private:
  bool labelled() const { return layout_.label_columns > 0; }

  void add_line(std::string_view raw) {
    const std::string line = cleaned(raw);
    if (holds_no_data(line)) return require_no_labelled_row(raw);
    const Cells cells = split(line, layout_.separator);
    const Index numbers = std::max<Index>(0, std::ssize(cells) - layout_.label_columns);
    if (rows_ == 0) cols_ = numbers;
    if (layout_.column_names > cols_) {
      refuse("this row has ", cols_, " numbers under a heading of ", layout_.column_names,
             " columns");
    }
    for (Index j = layout_.label_columns; j < std::ssize(cells); ++j) {
      at_place([&] { return text("column ", j + 1); }, [&] { add_cell(cells[j], j); });
    }
    if (numbers != cols_ || cols_ == 0)
      refuse("this row has ", numbers, " numbers, but the first has ", cols_);
    first_cells_.see(cells.front());
    if (labelled()) add_label(cells.front());
    ++rows_;
  }

  void require_no_labelled_row(std::string_view comment) const {
    if (!labelled()) return;
    const Cells cells = split(comment, layout_.separator);
    if (std::ssize(cells) == layout_.label_columns + cols_ && try_number(cells.back()))
      refuse("this may be a comment or a row with a label; remove the line, or quote its label");
  }

  void add_label(std::string_view label) {
    std::string spelled(label);
    std::replace(spelled.begin(), spelled.end(), ',', '.');
    const std::optional<double> number = try_number(spelled);
    if (!number) return;
    if (layout_.word_labels) refuse("this row starts with a number, but the first with a word");
    time_labels_.push_back(*number);
  }

  void add_cell(std::string_view cell, Index column) {
    if (cell.empty()) {
      refuse("the cell is empty; write 0 for a zero",
             rows_ == 0 && column == 0 ? ", and words as the names of columns" : "");
    }
    const double value = commas_.parse(cell);
    if (!std::isfinite(value)) refuse("the entry is ", std::isnan(value) ? "NaN" : "Inf");
    // One column of decimal commas looks like two of integers, until a number such as 1,05.
    if (layout_.separator == ',' && cols_ == 2 && column == 1 && cell.size() > 1 &&
        cell[0] == '0' && cell[1] >= '0' && cell[1] <= '9') {
      refuse("the comma before '", printable(cell),
             "' may be a decimal sign; write decimal points");
    }
    cut_.see(cell);
    values_.push_back(value);
    // pandas writes every floating-point number with a point or an exponent.
    const bool floating = cell.find_first_of(".e") != npos;
    numbered_columns_ =
        numbered_columns_ && (rows_ == 0 ? cell == text(column) && cols_ > 1 : floating);
    has_floating_point_ = has_floating_point_ || floating;
  }

  // Row numbers without quotes, which only the whole column tells from data.
  void judge_first_column() {
    const bool unnamed = layout_.first_column == TableLayout::FirstColumn::unnamed;
    const bool perhaps_unnamed = layout_.first_column == TableLayout::FirstColumn::perhaps_unnamed;
    const bool counting = first_cells_.count_the_rows(), rising = first_column_rises();
    const bool telling = counting && rows_ >= kTellingRows;
    if (unnamed && counting) return drop_first_column();
    if ((unnamed && rising) || (perhaps_unnamed && telling)) {
      warning_ =
          "the first column has no name, so it is left out as row labels. If it is data, put # "
          "before the heading";
      for (Index i = 0; i < rows_; ++i) time_labels_.push_back(values_[i * cols_]);
      return drop_first_column();
    }
    const bool like_labels =
        telling || (perhaps_unnamed && rising && first_cells_.are_plain_integers());
    if (unnamed || (like_labels && has_floating_point_)) {
      warning_ =
          "the first column may be row labels, but is read as data. Write the file without them; "
          "if it is data, write 1.0 for 1 and name all columns or none";
    }
  }

  bool first_column_rises() const {
    for (Index i = 1; i < rows_; ++i) {
      if (values_[i * cols_] <= values_[(i - 1) * cols_]) return false;
    }
    return true;
  }

  void drop_first_column() {
    Index kept = 0;
    for (Index k = 0; k < std::ssize(values_); ++k) {
      if (k % cols_ != 0) values_[kept++] = values_[k];
    }
    values_.resize(kept);
    --cols_;
  }

  // Unlike a matrix of small integers, a list of entries mostly has distinct places and no zeros.
  bool looks_like_coordinates() const {
    constexpr Index kSampledRows = 1000;
    if (cols_ != 3 || rows_ < 2 || is_symmetric_3x3()) return false;
    const auto is_index = [](double x) { return x >= 0 && x == std::floor(x); };
    std::set<std::pair<double, double>> places;
    for (Index i = 0; i < rows_; ++i) {
      const double row = values_[3 * i], col = values_[3 * i + 1], value = values_[3 * i + 2];
      if (!is_index(row) || !is_index(col)) return false;
      if (i < kSampledRows && value != 0) places.emplace(row, col);
    }
    return 2 * std::ssize(places) > std::min(rows_, kSampledRows);
  }

  bool is_symmetric_3x3() const {
    return rows_ == 3 && values_[1] == values_[3] && values_[2] == values_[6] &&
           values_[5] == values_[7];
  }

  TableLayout layout_;
  std::vector<double> values_;  // Row by row.
  std::vector<double> time_labels_;
  Index rows_ = 0;
  Index cols_ = 0;
  DecimalCommas commas_;
  CutDetector cut_;
  FirstCells first_cells_;
  bool numbered_columns_ = true;
  bool has_floating_point_ = false;
  std::string warning_;
};

}  // namespace

NodePtr open_table(const std::string& path) { return matrix_node(std::make_shared<Table>(path)); }

}  // namespace pdre::input
