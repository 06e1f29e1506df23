#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "dense/algebra.hpp"
#include "direct/large_array.hpp"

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

  /// From n compressed rows that are sorted and end with the diagonal. Any pattern will do.
  static Supernodal from_rows(int n, const std::int64_t* starts, const std::int64_t* columns,
                              const double* values);
  /// No columns yet.
  static Supernodal with_room(int n, std::size_t rows, std::size_t values);
  /// The next columns, from the diagonal on. Their rows are those at these `positions`.
  void append(View columns, std::span<const int> positions);

  int size = 0;
  std::vector<Node> nodes;
  LargeArray<int> rows;
  /// Node by node and row by row, the triangle first. The diagonal is inverted.
  LargeArray<double> values;
};

}  // namespace pdre
