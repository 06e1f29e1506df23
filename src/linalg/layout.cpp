#include "linalg/layout.hpp"

#include "core/check.hpp"
#include "core/mpi.hpp"

namespace pdre {
namespace {

Handle<Vec> vector_without_storage(MPI_Comm comm, PetscInt local_rows, PetscInt size) {
  Handle<Vec> vector;
  if (size_of(comm) == 1) {
    check(VecCreateSeqWithArray(comm, 1, size, nullptr, vector.out()));
  } else {
    check(VecCreateMPIWithArray(comm, 1, local_rows, size, nullptr, vector.out()));
  }
  return vector;
}

}  // namespace

Layout::Layout(MPI_Comm comm, PetscInt local_rows, PetscInt size) {
  check(PetscSplitOwnership(comm, &local_rows, &size));
  communicator_owner_ =
      std::make_shared<Handle<Vec>>(vector_without_storage(comm, local_rows, size));
  comm_ = PetscObjectComm(as_object(*communicator_owner_));
  size_ = size;
  local_rows_ = static_cast<int>(local_rows);
  check(VecGetOwnershipRange(*communicator_owner_, &first_row_, nullptr));
}

Layout Layout::of_rows(Mat a) {
  PetscInt local_rows = 0, size = 0;
  check(MatGetLocalSize(a, &local_rows, nullptr));
  check(MatGetSize(a, &size, nullptr));
  return {PetscObjectComm(as_object(a)), local_rows, size};
}

Handle<Vec> Layout::empty_vector() const {
  return vector_without_storage(comm_, local_rows_, size_);
}

}  // namespace pdre
