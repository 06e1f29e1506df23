#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "direct/large_array.hpp"
#include "pdre/matrix.hpp"

namespace pdre {

/// The leading columns of a sparse lower triangular matrix, stored in the order in which a solve
/// reads them. Neighbouring columns of one pattern form a supernode, which has one index for each
/// row below its triangle.
struct Supernodal {
  /// A supernode's unknowns, for eight right-hand sides, fit the 16 vector registers of AVX2.
  static constexpr int kWidest = 6;

  struct Node {
    int width = 0;
    int rows_below = 0;
  };

  /// One column: ascending rows from the diagonal on, and their values.
  struct Column {
    const std::int64_t* rows = nullptr;
    const double* values = nullptr;
    int count = 0;
  };

  /// `count` columns, from n compressed rows that are sorted and end with the diagonal. Any pattern
  /// will do.
  static Supernodal from_rows(int n, int count, const std::int64_t* starts,
                              const std::int64_t* columns, const double* values);
  /// From the columns of a Cholesky factor, whose patterns lie within those of their parents.
  static Supernodal from_columns(int n, std::span<const Column> columns);
  static Supernodal from_dense(const Matrix& columns);

  int size = 0;
  std::vector<Node> nodes;
  LargeArray<int> rows;
  /// Node by node and row by row, the triangle first. The diagonal is inverted.
  LargeArray<double> values;
};

}  // namespace pdre
