#pragma once

// Text tables that can be read in more than one way, and tables over time. All is collective.

#include "io/input/stored_matrix.hpp"

namespace pdre {

/// Whether a matrix of so many rows and columns would serve.
using Fits = std::function<bool(input::Index rows, input::Index cols)>;

/// Leaves out a first column of labels if the table fits only without it. Refuses a table whose
/// meaning its size does not decide.
void settle_table(input::StoredMatrix& table, const Fits& fits);

/// Each row of a reference or of coefficients costs a time step. A simulation has no more by
/// default, and for a model of 20 states they take up to a minute.
constexpr input::Index kMostSamples = 200'000;

struct TimeTable {
  Matrix values;  ///< On every rank. A plain list is a column.
  input::TableHints hints;
};

/// The file of an option that is set, with the column that its heading calls the time in front.
/// One that is far wider than `width` is refused unread. A single row counts as a column here.
TimeTable load_time_table(MPI_Comm comm, const std::string& option, const std::string& role,
                          input::Index most_rows, input::Index width);

}  // namespace pdre
