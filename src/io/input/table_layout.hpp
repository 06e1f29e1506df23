#pragma once

// Telling a table's numbers from its title, its column names and its row labels.

#include "io/input/time_column.hpp"

namespace pdre::input {

struct TableLayout {
  /// What the heading says of a first column that is not known to be labels.
  enum class FirstColumn {
    named_or_unknown,
    unnamed,          ///< There is one column name too few.
    perhaps_unnamed,  ///< The same, unless the words are a title.
  };

  Index lines_before = 0;  ///< Those above the first row, of whatever kind.
  char separator = ' ';
  Index label_columns = 0;
  bool word_labels = false;  ///< Only their spelling tells them from data.
  FirstColumn first_column = FirstColumn::named_or_unknown;
  Index column_names = 0;  ///< Zero if they cannot be counted.
  std::optional<TimeColumn> time = std::nullopt;
  /// Of a log, if its heading has one for each cell of a row.
  std::vector<std::string> names = {};
};

/// From the first lines of the file.
TableLayout find_table_layout(const std::string& path, bool is_log);

}  // namespace pdre::input
