#pragma once

#include <petscmat.h>
#include <petscsf.h>

#include <span>
#include <vector>

#include "pdre/handle.hpp"

namespace pdre {

/// This rank's rows of an AIJ matrix. In a vector that it multiplies, a rank's `own` entries are
/// followed by the ghosts: those of other ranks that it needs. Functions are collective.
struct GhostedRows {
  GhostedRows() = default;
  explicit GhostedRows(Mat a);

  /// Not collective. The entries for which `keep(row, column, value)` holds, with the same ghosts.
  GhostedRows where(const auto& keep) const {
    GhostedRows kept;
    kept.own = own;
    kept.with_ghosts = with_ghosts;
    kept.exchange_ = Handle<PetscSF>::share(exchange_);
    kept.columns.reserve(columns.size());
    kept.values.reserve(values.size());
    for (int i = 0; i + 1 < std::ssize(starts); ++i) {
      for (PetscInt k = starts[i]; k < starts[i + 1]; ++k) {
        if (!keep(i, columns[k], values[k])) continue;
        kept.columns.push_back(columns[k]);
        kept.values.push_back(values[k]);
      }
      kept.starts.push_back(static_cast<PetscInt>(kept.columns.size()));
    }
    return kept;
  }
  /// Nor is this.
  std::span<const int> columns_of(int i) const {
    return {columns.data() + starts[i], columns.data() + starts[i + 1]};
  }

  /// Fills the ghosts of x from each rank's own `entries`, which may be those of x.
  template <class Entry>
  void fetch(const Entry* entries, Entry* x) const {
    fetch_into(entries, x + own, unit<Entry>());
  }
  /// The same for a vector that may lack the room.
  std::vector<double> with_their_ghosts(std::vector<double> x) const;
  /// Combines each ghost of x with its owner's entry, as doubles.
  template <class Entry>
  void gather(Entry* x, MPI_Op operation) const {
    gather_from(x + own, x, operation, unit<Entry>());
  }

  std::vector<PetscInt> starts{0};
  std::vector<int> columns;
  std::vector<double> values;
  int own = 0, with_ghosts = 0;

 private:
  template <class Entry>
  static MPI_Datatype unit() {
    static_assert(sizeof(Entry) % 8 == 0);
    static const MPI_Datatype type = doubles(sizeof(Entry) / 8);
    return type;
  }
  static MPI_Datatype doubles(int count);
  void fetch_into(const void* entries, void* ghosts, MPI_Datatype unit) const;
  void gather_from(const void* ghosts, void* entries, MPI_Op operation, MPI_Datatype unit) const;

  Handle<PetscSF> exchange_;
};

}  // namespace pdre
