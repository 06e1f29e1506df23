#pragma once

// Finding the time among the names of a table's columns.

#include <optional>

#include "io/input/source.hpp"

namespace pdre::input {

struct TimeColumn {
  std::string name;
  Index position = 0;           ///< Among the cells of a row.
  bool follows_labels = false;  ///< The heading has no name for the first cell.
  bool may_be_title = false;    ///< The words are separated by blanks, or are not one a column.
  bool may_mean_else = false;   ///< As T may be a temperature, and tau a torque.
};

/// In the lines above a table whose rows have `width` cells, of which the nearest is last.
std::optional<TimeColumn> find_time_column(const std::vector<std::string>& lines, char separator,
                                           Index width);

}  // namespace pdre::input
