#pragma once

// The numbers of a plain text or CSV file, before it is decided which columns make the matrix.

#include "io/input/formats.hpp"
#include "io/input/table_layout.hpp"

namespace pdre::input {

/// What the first cell of each row would be as a label.
class FirstCells {
 public:
  void see(std::string_view cell);

  bool are_plain_integers() const { return integers_; }
  bool count_the_rows() const { return counting_; }

 private:
  Index count_ = 0;
  Index start_ = 0;
  bool integers_ = true;
  bool counting_ = true;
};

struct Table {
  /// The column of `labels`.
  static constexpr Index kLabels = -1;

  TableLayout layout;
  Index rows = 0;
  Index cols = 0;              ///< Without those that the layout knows for labels.
  std::vector<double> values;  ///< Row by row.
  std::vector<double> labels;  ///< Those of the rows' labels that are numbers.
  FirstCells first_cells;
  bool has_floating_point = false;

  double operator()(Index row, Index col) const {
    return col == kLabels ? labels[row] : values[row * cols + col];
  }
};

Table read_table(const std::string& path, const TableLimits& limits);

}  // namespace pdre::input
