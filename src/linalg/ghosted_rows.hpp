#pragma once

#include <petscmat.h>
#include <petscsf.h>

#include <vector>

#include "pdre/handle.hpp"

namespace pdre {

/// This rank's rows of an AIJ matrix. In a vector that it multiplies, a rank's `own` entries are
/// followed by the ghosts: those of other ranks that it needs. Functions are collective.
struct GhostedRows {
  GhostedRows() = default;
  explicit GhostedRows(Mat a);

  /// Fills the ghosts of x from each rank's own `entries`, which may be those of x.
  template <class Entry>
  void fetch(const Entry* entries, Entry* x, MPI_Datatype unit = MPI_DOUBLE) const {
    fetch_into(entries, x + own, unit);
  }
  /// Combines each ghost of x with its owner's entry.
  template <class Entry>
  void gather(Entry* x, MPI_Op operation, MPI_Datatype unit = MPI_DOUBLE) const {
    gather_from(x + own, x, operation, unit);
  }

  std::vector<PetscInt> starts{0};
  std::vector<int> columns;
  std::vector<double> values;
  int own = 0, with_ghosts = 0;

 private:
  void fetch_into(const void* entries, void* ghosts, MPI_Datatype unit) const;
  void gather_from(const void* ghosts, void* entries, MPI_Op operation, MPI_Datatype unit) const;

  Handle<PetscSF> exchange_;
};

}  // namespace pdre
