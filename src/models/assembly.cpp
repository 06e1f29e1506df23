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
