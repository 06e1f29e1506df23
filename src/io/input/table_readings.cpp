// Which columns of a table make the matrix: with or without row labels, and with the time first.

#include <algorithm>
#include <numeric>
#include <set>

#include "io/input/table.hpp"

namespace pdre::input {
namespace {

using FirstColumn = TableLayout::FirstColumn;
using TablePtr = std::shared_ptr<const Table>;

// Fewer rows than this may be numbered 0, 1 or 1, 2 by chance.
constexpr Index kTellingRows = 3;
constexpr Index kSampledRows = 1000;

// As times do, which repeat at a jump.
bool ascends(const Table& table, Index col) {
  for (Index i = 1; i < table.rows; ++i) {
    if (table(i, col) < table(i - 1, col)) return false;
  }
  return table.rows == 1 || table(table.rows - 1, col) > table(0, col);
}

bool first_column_is_distinct(const Table& table) {
  const Index sampled = std::min(table.rows, kSampledRows);
  std::set<double> seen;
  for (Index i = 0; i < sampled; ++i) seen.insert(table(i, 0));
  return std::ssize(seen) == sampled;
}

bool surely_starts_with_labels(const Table& table) {
  return table.layout.first_column == FirstColumn::unnamed &&
         table.first_cells.are_plain_integers() && ascends(table, 0) &&
         first_column_is_distinct(table);
}

bool may_start_with_labels(const Table& table) {
  if (table.layout.label_columns > 0 || table.cols < 2) return false;
  const bool telling = table.rows >= kTellingRows;
  if (table.layout.first_column == FirstColumn::named_or_unknown)
    return telling && table.first_cells.count_the_rows() && table.has_floating_point;
  if (table.layout.first_column == FirstColumn::unnamed) return true;
  const bool integers = table.first_cells.are_plain_integers(), rising = ascends(table, 0);
  return first_column_is_distinct(table) && (telling ? integers || rising : integers && rising);
}

// Unlike a matrix of small integers, a list of entries mostly has distinct places and no zeros.
// It can be mistaken for the table only if its rows or its columns lie within the table's.
bool may_list_entries(const Table& table, const std::vector<Index>& columns) {
  if (columns.size() != 3 || table.rows < 2) return false;
  const auto at = [&](Index row, Index col) { return table(row, columns[col]); };
  if (table.rows == 3 && at(0, 1) == at(1, 0) && at(0, 2) == at(2, 0) && at(1, 2) == at(2, 1))
    return false;
  const auto is_index = [](double x) { return x >= 0 && x == std::floor(x); };
  std::set<std::pair<double, double>> places;
  double last_row = 0, last_col = 0;
  for (Index i = 0; i < table.rows; ++i) {
    if (!is_index(at(i, 0)) || !is_index(at(i, 1))) return false;
    last_row = std::max(last_row, at(i, 0));
    last_col = std::max(last_col, at(i, 1));
    if (i < kSampledRows && at(i, 2) != 0) places.emplace(at(i, 0), at(i, 1));
  }
  return 2 * std::ssize(places) > std::min(table.rows, kSampledRows) &&
         (last_row <= static_cast<double>(table.rows) || last_col <= 3);
}

// What the user has said of the table, as in FILE:whole.
enum class Choice { none, whole, labelled };

class Reading : public Source {
 public:
  Reading(TablePtr table, Choice choice) : table_(std::move(table)), choice_(choice) {
    const bool labelled = choice == Choice::none
                              ? surely_starts_with_labels(*table_)
                              : choice == Choice::labelled && table_->layout.label_columns == 0;
    columns_.resize(table_->cols - Index{labelled});
    std::iota(columns_.begin(), columns_.end(), Index{labelled});
    if (columns_.empty()) refuse("the table has no column beside the labels");
    hints_.may_have_labels = choice == Choice::none && !labelled && may_start_with_labels(*table_);
    hints_.may_list_entries = choice != Choice::whole && may_list_entries(*table_, columns_);
    hints_.is_settled = choice == Choice::whole;
  }

  Shape shape() const override {
    Shape shape = Shape::dense(table_->rows, std::ssize(columns_));
    shape.unoriented = shape.rows == 1 || shape.cols == 1;
    return shape;
  }

  TableHints hints() const override { return hints_; }

  SourcePtr without_labels() const override {
    return std::make_shared<Reading>(table_, Choice::labelled);
  }

  SourcePtr with_time_first() const override {
    const auto timed = std::make_shared<Reading>(*this);
    timed->hints_.may_have_labels = timed->hints_.may_list_entries = false;
    if (choice_ != Choice::whole && !timed->take_named_time()) timed->take_labels_for_times();
    if (choice_ != Choice::whole) timed->put_outputs_before_inputs();
    return timed;
  }

  void read(const Share& /*share*/, EntrySink& sink) const override {
    for (Index i = 0; i < table_->rows; ++i) {
      for (Index j = 0; j < std::ssize(columns_); ++j) sink.add(i, j, (*table_)(i, columns_[j]));
    }
  }

 private:
  bool has_numbers_as_labels() const {
    return table_->layout.label_columns == 1 && std::ssize(table_->labels) == table_->rows;
  }

  bool take_named_time() {
    const std::optional<TimeColumn>& time = table_->layout.time;
    if (!time) return false;
    const Index col = time->position - table_->layout.label_columns;
    if (col < 0 || col >= table_->cols) return false;
    if ((time->may_be_title || time->may_mean_else) && !ascends(*table_, col)) return false;
    if (time->follows_labels) std::erase(columns_, 0);
    const auto place = std::find(columns_.begin(), columns_.end(), col);
    if (place == columns_.end()) return false;
    const bool first_may_be_time = time->may_be_title && ascends(*table_, columns_.front());
    if (place != columns_.begin() && (time->may_mean_else || first_may_be_time)) {
      refuse("'", printable(time->name), "' over column ", time->position + 1, " may or may not ",
             "name the time. Put the time first, or add :whole to the file's name to take the "
             "columns in their order");
    }
    std::rotate(columns_.begin(), place, place + 1);
    hints_.starts_with_time = true;
    return true;
  }

  // If a log's columns after the time are all called u, y, u1, y_2 and so on.
  void put_outputs_before_inputs() {
    const TableLayout& layout = table_->layout;
    if (std::ssize(layout.names) != layout.label_columns + table_->cols) return;
    const auto called = [&](const char* letter) {
      return [&layout, letter](Index col) {
        const std::string name = lower_case(layout.names[layout.label_columns + col]);
        const std::size_t rest = name.find_first_not_of("0123456789_ ", 1);
        return name.starts_with(letter) &&
               (rest == name.npos || name[rest] == '(' || name[rest] == '[');
      };
    };
    const std::span values = std::span(columns_).subspan(1);
    if (std::ranges::count_if(values, called("u")) + std::ranges::count_if(values, called("y")) ==
        std::ssize(values))
      std::stable_partition(values.begin(), values.end(), called("y"));
  }

  // Unless they just count the rows.
  void take_labels_for_times() {
    if (choice_ == Choice::labelled) return;
    if (table_->first_cells.count_the_rows()) {
      hints_.may_have_labels = table_->layout.first_column == FirstColumn::perhaps_unnamed;
      return;
    }
    if (has_numbers_as_labels()) columns_.insert(columns_.begin(), Table::kLabels);
    if (columns_.front() == 1) columns_.insert(columns_.begin(), 0);
    hints_.starts_with_time =
        has_numbers_as_labels() ||
        (table_->layout.first_column == FirstColumn::unnamed && ascends(*table_, 0));
  }

  TablePtr table_;
  Choice choice_;
  std::vector<Index> columns_;
  TableHints hints_;
};

class TableNode : public Node {
 public:
  explicit TableNode(TablePtr table) : table_(std::move(table)) {}

  SourcePtr matrix() const override { return std::make_shared<Reading>(table_, Choice::none); }

  NodePtr reading(std::string_view name) const override {
    if (name != "whole" && name != "labelled")
      refuse("a text table has no '", name, "', but may be read as :whole or as :labelled");
    return matrix_node(
        std::make_shared<Reading>(table_, name == "whole" ? Choice::whole : Choice::labelled));
  }

 private:
  TablePtr table_;
};

}  // namespace

NodePtr open_table(const std::string& path, const TableLimits& limits) {
  return std::make_shared<TableNode>(std::make_shared<Table>(read_table(path, limits)));
}

}  // namespace pdre::input
