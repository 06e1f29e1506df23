#include "linalg/ghosted_rows.hpp"

#include <algorithm>
#include <unordered_map>

#include "core/check.hpp"

namespace pdre {

GhostedRows::GhostedRows(Mat a) {
  PetscInt first_row = 0, end_row = 0, first = 0, end = 0;
  MatInfo info;
  check(MatGetOwnershipRange(a, &first_row, &end_row));
  check(MatGetOwnershipRangeColumn(a, &first, &end));
  check(MatGetInfo(a, MAT_LOCAL, &info));
  columns.reserve(static_cast<std::size_t>(info.nz_used));
  values.reserve(columns.capacity());
  with_ghosts = own = static_cast<int>(end - first);
  std::vector<PetscInt> ghosts;
  std::unordered_map<PetscInt, int> places;
  for (PetscInt i = first_row; i < end_row; ++i) {
    PetscInt count = 0;
    const PetscInt* indices = nullptr;
    const double* entries = nullptr;
    check(MatGetRow(a, i, &count, &indices, &entries));
    for (PetscInt k = 0; k < count; ++k) {
      const PetscInt j = indices[k];
      const bool ghost = j < first || j >= end;
      if (ghost && places.try_emplace(j, with_ghosts).second) {
        ghosts.push_back(j);
        ++with_ghosts;
      }
      columns.push_back(ghost ? places[j] : static_cast<int>(j - first));
      values.push_back(entries[k]);
    }
    check(MatRestoreRow(a, i, &count, &indices, &entries));
    starts.push_back(static_cast<PetscInt>(columns.size()));
  }
  PetscLayout layout = nullptr;
  check(MatGetLayouts(a, nullptr, &layout));
  check(PetscSFCreate(PetscObjectComm(as_object(a)), exchange_.out()));
  check(PetscSFSetGraphLayout(exchange_, layout, with_ghosts - own, nullptr, PETSC_COPY_VALUES,
                              ghosts.data()));
}

std::vector<double> GhostedRows::with_their_ghosts(std::vector<double> x) const {
  x.resize(with_ghosts);
  fetch(x.data(), x.data());
  return x;
}

MPI_Datatype GhostedRows::doubles(int count) {
  // PetscSF cannot add in a contiguous type of length one.
  if (count == 1) return MPI_DOUBLE;
  MPI_Datatype type = MPI_DATATYPE_NULL;
  MPI_Type_contiguous(count, MPI_DOUBLE, &type);
  MPI_Type_commit(&type);
  return type;
}

void GhostedRows::fetch_into(const void* entries, void* ghosts, MPI_Datatype unit) const {
  check(PetscSFBcastBegin(exchange_, unit, entries, ghosts, MPI_REPLACE));
  check(PetscSFBcastEnd(exchange_, unit, entries, ghosts, MPI_REPLACE));
}

void GhostedRows::gather_from(const void* ghosts, void* entries, MPI_Op operation,
                              MPI_Datatype unit) const {
  check(PetscSFReduceBegin(exchange_, unit, ghosts, entries, operation));
  check(PetscSFReduceEnd(exchange_, unit, ghosts, entries, operation));
}

}  // namespace pdre
