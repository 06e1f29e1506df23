#include "direct/supernodal.hpp"

#include <algorithm>
#include <numeric>

namespace pdre {
namespace {

std::size_t value_count(Supernodal::Node node) {
  const std::size_t width = node.width;
  return width * (width + 1) / 2 + width * node.rows_below;
}

// Finds the nodes of n columns and makes room for them. Column j has `count(j)` entries, and
// `nested(j)` says whether they are its diagonal and the rows of column j + 1.
template <class Count, class Nested>
Supernodal allocate(int size, int n, const Count& count, const Nested& nested) {
  Supernodal factor;
  factor.size = size;
  std::size_t rows = 0, values = 0;
  for (int first = 0, width = 0; first < n; first += width) {
    width = 1;
    while (width < Supernodal::kWidest && first + width < n && nested(first + width - 1)) ++width;
    factor.nodes.push_back({width, count(first) - width});
    rows += factor.nodes.back().rows_below;
    values += value_count(factor.nodes.back());
  }
  factor.rows = LargeArray<int>(rows);
  factor.values = LargeArray<double>(values);
  return factor;
}

}  // namespace

Supernodal Supernodal::from_rows(int n, int count, const std::int64_t* starts,
                                 const std::int64_t* columns, const double* values) {
  struct Counts {
    int entries = 0;
    int shared_with_next = 0;
  };
  std::vector<Counts> counts(n);
  for (int i = 0; i < n; ++i) {
    ++counts[i].entries;
    for (std::int64_t k = starts[i]; k < starts[i + 1] - 1; ++k) {
      ++counts[columns[k]].entries;
      counts[columns[k]].shared_with_next += columns[k + 1] == columns[k] + 1 ? 1 : 0;
    }
  }
  Supernodal factor = allocate(
      n, count, [&](int j) { return counts[j].entries; },
      [&](int j) {
        return counts[j].shared_with_next == counts[j].entries - 1 &&
               counts[j].shared_with_next == counts[j + 1].entries;
      });

  // Where the next row of a node goes, under the node's first column.
  struct Cursor {
    double* value = nullptr;
    int* row = nullptr;
    int width = 0;
  };
  std::vector<Cursor> cursors(n);
  Cursor next{factor.values.data(), factor.rows.data()};
  int first = 0;
  for (const Node node : factor.nodes) {
    cursors[first] = {next.value, next.row, node.width};
    next = {next.value + value_count(node), next.row + node.rows_below};
    first += node.width;
  }
  for (int i = 0; i < n; ++i) {
    for (std::int64_t k = starts[i]; k < starts[i + 1] && columns[k] < count;) {
      Cursor& cursor = cursors[columns[k]];
      const bool below = i >= columns[k] + cursor.width;
      const std::int64_t end = below ? k + cursor.width : starts[i + 1];
      while (k < end) *cursor.value++ = values[k++];
      if (below) {
        *cursor.row++ = i;
      } else {
        cursor.value[-1] = 1 / cursor.value[-1];
      }
    }
  }
  return factor;
}

Supernodal Supernodal::from_columns(int n, std::span<const Column> columns) {
  Supernodal factor = allocate(
      n, static_cast<int>(columns.size()), [&](int j) { return columns[j].count; },
      [&](int j) {
        return columns[j].count == columns[j + 1].count + 1 && columns[j].rows[1] == j + 1;
      });
  double* value = factor.values.data();
  int* row = factor.rows.data();
  const Column* first = columns.data();
  for (const Node node : factor.nodes) {
    for (int i = 0; i < first->count; ++i) {
      for (int j = 0; j < std::min(i + 1, node.width); ++j) *value++ = first[j].values[i - j];
      if (i >= node.width) {
        *row++ = static_cast<int>(first->rows[i]);
      } else {
        value[-1] = 1 / value[-1];
      }
    }
    first += node.width;
  }
  return factor;
}

Supernodal Supernodal::from_dense(const Matrix& columns) {
  const int n = columns.rows();
  std::vector<std::int64_t> all(n);
  std::iota(all.begin(), all.end(), 0);
  std::vector<Column> lower(columns.cols());
  for (int j = 0; j < columns.cols(); ++j)
    lower[j] = {&all[j], columns.data() + static_cast<std::size_t>(j) * (n + 1), n - j};
  return from_columns(n, lower);
}

}  // namespace pdre
