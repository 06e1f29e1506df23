#pragma once

#include <petscmat.h>

#include <vector>

#include "direct/rank_tree.hpp"
#include "pdre/handle.hpp"

namespace pdre {

/// One rank's part of an AIJ matrix: its own rows, and those of lower ranks that are coupled to
/// them in either direction. The rows that lie in several subdomains separate all others.
struct Subdomain {
  /// An unknown that other subdomains have too.
  struct Shared {
    PetscInt row = 0;  ///< Of the whole matrix.
    /// Its owner counts −1 for each of the others, and they count 1. So the sum over some
    /// subdomains is zero only if they are all that have it.
    PetscInt count = 0;
  };

  std::vector<PetscInt> rows;  ///< Ascending, so that the rank's own come last.
  int borrowed = 0;            ///< How many come before those.
  std::vector<Shared> shared;  ///< Ascending.
  std::vector<Link> links;     ///< Of all ranks.

  /// Collective.
  explicit Subdomain(Mat aij);
  /// Collective. The entries in its rows and columns, with a symmetric pattern.
  Handle<Mat> part_of(Mat aij) const;
};

}  // namespace pdre
