#pragma once

#include <petscmat.h>

#include <memory>

#include "pdre/handle.hpp"

namespace pdre {

/// How n rows are spread over the ranks. Copies are cheap, and keep the communicator alive.
class Layout {
 public:
  Layout() = default;
  /// Collective. One of the two sizes may be PETSC_DECIDE.
  Layout(MPI_Comm comm, PetscInt local_rows, PetscInt size);
  /// Collective.
  static Layout of_rows(Mat a);

  MPI_Comm comm() const { return comm_; }
  PetscInt size() const { return size_; }
  PetscInt first_row() const { return first_row_; }
  int local_rows() const { return local_rows_; }

  /// Collective. A vector of this layout without storage, for VecPlaceArray.
  Handle<Vec> empty_vector() const;

 private:
  std::shared_ptr<Handle<Vec>> communicator_owner_;
  MPI_Comm comm_ = MPI_COMM_NULL;
  PetscInt size_ = 0;
  PetscInt first_row_ = 0;
  int local_rows_ = 0;
};

}  // namespace pdre
