#include "direct/supernodal.hpp"

#include <algorithm>

namespace pdre {
namespace {

std::size_t value_count(Supernodal::Node node) {
  const std::size_t width = node.width;
  return width * (width + 1) / 2 + width * node.rows_below;
}

}  // namespace

Supernodal Supernodal::from_rows(int n, const std::int64_t* starts, const std::int64_t* columns,
                                 const double* values) {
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
  // Whether column j has its diagonal and the rows of column j + 1.
  const auto nested = [&](int j) {
    return counts[j].shared_with_next == counts[j].entries - 1 &&
           counts[j].shared_with_next == counts[j + 1].entries;
  };
  std::vector<Node> nodes;
  std::size_t all_rows = 0, all_values = 0;
  for (int first = 0, width = 0; first < n; first += width) {
    width = 1;
    while (width < kWidest && first + width < n && nested(first + width - 1)) ++width;
    nodes.push_back({width, counts[first].entries - width});
    all_rows += nodes.back().rows_below;
    all_values += value_count(nodes.back());
  }
  Supernodal factor{n, std::move(nodes), LargeArray<int>(all_rows), LargeArray<double>(all_values)};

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
    for (std::int64_t k = starts[i]; k < starts[i + 1];) {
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

Supernodal Supernodal::with_room(int n, std::size_t rows, std::size_t values) {
  Supernodal factor{n, {}, LargeArray<int>(rows), LargeArray<double>(values)};
  factor.rows.end_at(factor.rows.data());
  factor.values.end_at(factor.values.data());
  return factor;
}

// Fronts are merged at the price of zeros, and most of those fill whole rows of a node.
void Supernodal::append(View columns, std::span<const int> positions) {
  const std::size_t down = columns.offset(1, 0), across = columns.offset(0, 1);
  int* row = rows.data() + rows.size();
  double* value = values.data() + values.size();
  for (int first = 0; first < columns.cols; first += kWidest) {
    const int width = std::min(kWidest, columns.cols - first), *first_row = row;
    const double* entry = columns.data + columns.offset(first, first);
    for (int i = 0; i < width; ++i, entry += down) {
      for (int j = 0; j < i; ++j) *value++ = entry[j * across];
      *value++ = 1 / entry[i * across];
    }
    for (int i = first + width; i < columns.rows; ++i, entry += down) {
      for (int j = 0; j < width; ++j) value[j] = entry[j * across];
      if (std::all_of(value, value + width, [](double x) { return x == 0; })) continue;
      *row++ = positions[i];
      value += width;
    }
    nodes.push_back({width, static_cast<int>(row - first_row)});
  }
  rows.end_at(row);
  values.end_at(value);
}

}  // namespace pdre
