#include "models/assembly.hpp"

#include <algorithm>

#include "core/check.hpp"

namespace pdre {

double share_of(const Patch& patch, const Cell& cell) {
  const auto overlap = [&](double low, double high, double centre) {
    const double length = std::min(high, centre + cell.h / 2) - std::max(low, centre - cell.h / 2);
    return std::max(length, 0.0) / (high - low);
  };
  return overlap(patch.left, patch.right, cell.x) * overlap(patch.bottom, patch.top, cell.y);
}

Block patch_shares(const Layout& layout, PetscInt grid, const std::array<Patch, 2>& patches) {
  const double h = 1 / (static_cast<double>(grid) + 1);
  Block shares(layout, 2);
  for (int k = 0; k < layout.local_rows(); ++k) {
    const PetscInt row = layout.first_row() + k, i = row % grid, j = row / grid;
    const Cell cell{static_cast<double>(i + 1) * h, static_cast<double>(j + 1) * h, h};
    for (int port = 0; port < 2; ++port) shares.local(k, port) = share_of(patches.at(port), cell);
  }
  return shares;
}

Handle<Mat> assemble_rows(const Layout& layout, const RowRule& rule) {
  const PetscInt first = layout.first_row(), rows = layout.local_rows(), end = first + rows;
  std::vector<RowEntry> entries;
  const auto entries_of = [&](PetscInt row) -> const std::vector<RowEntry>& {
    entries.clear();
    rule(row, entries);
    return entries;
  };

  std::vector<PetscInt> own(rows), foreign(rows);
  for (PetscInt i = 0; i < rows; ++i) {
    for (const RowEntry& entry : entries_of(first + i)) {
      ++(entry.column >= first && entry.column < end ? own : foreign)[i];
    }
  }
  Handle<Mat> a;
  check(MatCreateAIJ(layout.comm(), rows, rows, layout.size(), layout.size(), 0, own.data(), 0,
                     foreign.data(), a.out()));
  check(MatSetOption(a, MAT_NO_OFF_PROC_ENTRIES, PETSC_TRUE));
  for (PetscInt row = first; row < end; ++row) {
    for (const RowEntry& entry : entries_of(row)) {
      check(MatSetValues(a, 1, &row, 1, &entry.column, &entry.value, INSERT_VALUES));
    }
  }
  check(MatAssemblyBegin(a, MAT_FINAL_ASSEMBLY));
  check(MatAssemblyEnd(a, MAT_FINAL_ASSEMBLY));
  return a;
}

}  // namespace pdre
