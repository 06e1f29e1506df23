#pragma once

// Better orders for the rows of a square AIJ matrix. All functions are collective.

#include <optional>

#include "linalg/row_permutation.hpp"

namespace pdre {

/// How well the rows lie as they are. It costs less than a product.
struct Locality {
  double ghosts = 0;       ///< The rows of a vector that the ranks fetch for a product, in all.
  bool scattered = false;  ///< Whether a row has few neighbours in common with the one before.
  bool balanced = true;    ///< Whether no rank has far more than its share.
};
Locality locality_of(Mat graph);

/// Gives each rank a compact part of the graph, whose rows keep their order. Nothing unless that
/// is clearly better than the present layout, or if PETSc has no partitioner.
std::optional<RowPermutation> partition(Mat graph);

/// Numbers the rows of each rank so that neighbours are close.
RowPermutation local_order(Mat graph);

}  // namespace pdre
