#pragma once

// Factorization by dense fronts. Pivots stay within a front, so both functions give nothing if a
// pivot is too small, or if `cholesky` is asked for and the part that is eliminated is not
// definite.

#include <optional>
#include <vector>

#include "direct/pattern.hpp"
#include "direct/sweep.hpp"

namespace pdre {

/// How to eliminate the unknowns of a symmetric pattern.
struct AssemblyTree {
  /// It eliminates the first `count` of its ascending positions, and leaves the others to a later
  /// front. The last is that of the boundary, and eliminates none.
  struct Front {
    int count = 0;
    std::vector<int> positions;
    int parent = 0;
  };
  std::vector<int> order;  ///< The unknown at each position. Those of the boundary come last.
  std::vector<Front> fronts;
  std::vector<int> boundary;
};

/// Entries among the `borrowed` first unknowns, which lie on the boundary, are left out.
std::optional<SparseFactors> factor_by_fronts(const SparsePattern& pattern, const double* values,
                                              const AssemblyTree& tree, int borrowed,
                                              bool cholesky);

/// Of a dense matrix, whose boundary follows the `count` first unknowns.
std::optional<SparseFactors> factor_front(Matrix front, int count, bool cholesky);

}  // namespace pdre
