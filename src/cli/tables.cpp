#include "cli/tables.hpp"

#include "problem/option_values.hpp"

namespace pdre {

using input::Index;
using input::refuse;

void settle_table(input::StoredMatrix& table, const Fits& fits) {
  const std::string& path = table.location().path;
  const input::TableHints hints = table.hints();
  if (hints.may_list_entries) {
    refuse(table.label(), ": the three columns look like row, column and value. A list of entries ",
           "needs two lines in front, '%%MatrixMarket matrix coordinate real general' and 'ROWS ",
           "COLUMNS ENTRIES', and indices from 1. If it is a full ", table.rows(),
           "x3 matrix, give ", path, ":whole",
           hints.may_have_labels
               ? text(", or ", path, ":labelled if the first column is row labels")
               : "");
  }
  if (!hints.may_have_labels) return;
  const Index rows = table.rows(), cols = table.cols() - 1;
  const bool fits_whole = fits(rows, cols + 1) || (rows == 1 && fits(cols + 1, 1));
  if (fits(rows, cols) && !fits_whole) return table.drop_labels();
  if (fits(rows, cols) || (std::min(rows, cols) == 1 && fits(cols, rows))) {
    refuse(table.label(), ": the first column may be row labels. Give ", path,
           ":labelled to leave it out, or ", path, ":whole if it is data");
  }
}

TimeTable load_time_table(MPI_Comm comm, const std::string& option, const std::string& role,
                          Index most_rows, Index width) {
  const input::TableLimits limits{.rows = most_rows, .cols = width, .list = most_rows};
  input::StoredMatrix table(
      input::Files(comm).open(option, text_option(option).value_or(""), limits), role);
  table.put_time_first();
  const Index rows = table.rows(), cols = table.cols();
  if ((rows <= 1 ? cols : rows) > most_rows ||
      (rows > 1 && cols > width && rows * cols > input::kBatch)) {
    refuse(table.label(), ": the table is ", rows, "x", cols, ", but the limit is ", most_rows,
           " rows of ", width);
  }
  return {table.to_matrix(), table.hints()};
}

}  // namespace pdre
