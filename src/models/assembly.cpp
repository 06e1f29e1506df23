#include "models/assembly.hpp"

#include "core/check.hpp"

namespace pdre {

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
