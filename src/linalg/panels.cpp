#include "linalg/panels.hpp"

#include <algorithm>
#include <climits>

#include "core/compat.hpp"
#include "core/machine.hpp"
#include "core/mpi.hpp"
#include "dense/huge_pages.hpp"
#include "linalg/eigensolver.hpp"

namespace pdre {
namespace {

// Wide enough for matrix-matrix speed, and narrow enough that an unused tail costs little.
constexpr int kPanelWidth = 32;

// Products go through the rows in chunks, so that the narrow operand stays in cache.
constexpr int kChunkRows = 2064, kProductRows = 384;

}  // namespace

// Many a basis stays small.
int Panels::spare_columns(int cols) { return std::clamp(cols, 8, kPanelWidth); }

void Panels::add_panel(int wanted) {
  // A BV is one PETSc vector, and its global length has to fit an index.
  const auto longest = static_cast<double>(PETSC_MAX_INT) / 2;
  const double fitting = std::max(1.0, longest / static_cast<double>(layout_.size()));
  Panel panel;
  // One as wide as the blocks fits in the memory that they have left.
  const bool as_given = panels_.empty() || 2 * wanted >= kPanelWidth;
  const int width = as_given ? wanted : std::max(wanted, spare_columns(cols_));
  panel.capacity = static_cast<int>(std::min<double>(width, fitting));
  require_slepc();
  check(BVCreate(layout_.comm(), panel.bv.out()));
  check(BVSetSizes(panel.bv, layout_.local_rows(), layout_.size(), panel.capacity));
  expect_allocation(sizeof(double) * layout_.local_rows() * panel.capacity);
  check(BVSetType(panel.bv, BVSVEC));
  panel.stride = static_cast<int>(column_stride(panel.bv));
  // The BV is private and lives in host memory, so its array stays where it is.
  PetscScalar* values = nullptr;
  check(BVGetArray(panel.bv, &values));
  panel.values = values;
  check(BVRestoreArray(panel.bv, &values));
  panels_.push_back(std::move(panel));
}

void Panels::append(const Block& x) {
  const int rows = layout_.local_rows();
  for (int j = 0; j < x.cols(); ++j) {
    if (panels_.empty() || panels_.back().used == panels_.back().capacity) add_panel(x.cols());
    Panel& panel = panels_.back();
    if (rows > 0) {
      std::copy_n(columns(x.local, j, 1).data, rows,
                  panel.values + static_cast<std::size_t>(panel.used) * panel.stride);
    }
    ++panel.used;
    ++cols_;
  }
}

std::vector<View> Panels::views(int first) const {
  std::vector<View> result;
  for (const Panel& panel : panels_) {
    const View all(panel.values, layout_.local_rows(), panel.used, panel.stride);
    if (first < all.cols) result.push_back(columns(all, first, all.cols - first));
    first = std::max(first - all.cols, 0);
  }
  return result;
}

Block Panels::block(int first, int count) const {
  Block result(layout_, count);
  for (int done = 0; const View& panel : views(first)) {
    const int width = std::min(panel.cols, count - done);
    assign(result.local, 0, done, columns(panel, 0, width));
    done += width;
  }
  return result;
}

Matrix Panels::local_dot(const std::array<View, 2>& parts, int first) const {
  Matrix result(cols_, parts[0].cols + parts[1].cols);
  if (result.empty()) return result;
  const std::vector<View> panels = views(first);
  Matrix chunk(std::min(kChunkRows, layout_.local_rows()), parts[1].cols > 0 ? result.cols() : 0);
  for (int row = 0; row < layout_.local_rows(); row += kChunkRows) {
    const int count = std::min(kChunkRows, layout_.local_rows() - row);
    View x = rows(parts[0], row, count);
    if (parts[1].cols > 0) {
      assign(chunk, 0, 0, x);
      assign(chunk, 0, x.cols, rows(parts[1], row, count));
      x = rows(chunk, 0, count);
    }
    for (int offset = first; const View& panel : panels) {
      multiply(1, tr(rows(panel, row, count)), x, 1, &result(offset, 0), cols_);
      offset += panel.cols;
    }
  }
  return result;
}

Matrix Panels::dot(const Block& x) const {
  Matrix result = local_dot(x.local);
  sum_over_ranks(layout_.comm(), result);
  return result;
}

void Panels::add_product(Block& x, double alpha, View c, int first) const {
  if (x.local.empty()) return;
  const int local_rows = layout_.local_rows();
  const std::vector<View> panels = views(first);
  for (int row = 0; row < local_rows; row += kChunkRows) {
    const int count = std::min(kChunkRows, local_rows - row);
    for (int offset = first; const View& panel : panels) {
      const int width = std::min(panel.cols, c.rows - offset);
      if (width <= 0) break;
      multiply(alpha, part(panel, row, 0, count, width), rows(c, offset, width), 1,
               &x.local(row, 0), local_rows);
      offset += width;
    }
  }
}

Block Panels::operator*(View c) const {
  Block result(layout_, c.cols);
  add_product(result, 1, c);
  return result;
}

Block Panels::take_product(View c, View extra) {
  const std::size_t n = layout_.local_rows();
  std::vector<double*> starts;
  for (const Panel& panel : panels_) {
    for (std::size_t j = 0; j < static_cast<std::size_t>(panel.used); ++j)
      starts.push_back(panel.values + j * panel.stride);
  }
  const int changed_rows = is_identity(c) ? 0 : layout_.local_rows();
  for (int row = 0; row < changed_rows; row += kProductRows) {
    Matrix chunk(std::min(kProductRows, layout_.local_rows() - row), c.rows);
    for (int j = 0; j < c.rows; ++j) std::copy_n(starts[j] + row, chunk.rows(), &chunk(0, j));
    for (int first = 0; first < c.cols; first += kPanelWidth) {
      Matrix product = chunk * columns(c, first, std::min(kPanelWidth, c.cols - first));
      for (int j = 0; j < product.cols(); ++j)
        std::copy_n(&product(0, j), chunk.rows(), starts[first + j] + row);
    }
  }
  while (!panels_.empty() && cols_ - panels_.back().used >= c.cols) {
    cols_ -= panels_.back().used;
    panels_.pop_back();
  }
  std::vector<double> entries;
  entries.reserve(n * (c.cols + extra.cols));
  prefer_huge_pages(entries.data(), sizeof(double) * entries.capacity());
  int done = 0;
  for (Panel& panel : panels_) {
    return_freed_memory();
    for (int j = 0; j < panel.used && done < c.cols; ++j, ++done)
      entries.insert(entries.end(), starts[done], starts[done] + n);
    panel = {};
  }
  *this = Panels(layout_);
  entries.resize(n * (c.cols + extra.cols));
  Block result(layout_, Matrix(layout_.local_rows(), c.cols + extra.cols, std::move(entries)));
  assign(result.local, 0, c.cols, extra);
  return result;
}

}  // namespace pdre
