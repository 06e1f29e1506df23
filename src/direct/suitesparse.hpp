#pragma once

// Sparse factorizations with the help of CHOLMOD and UMFPACK. They exist only if
// PDRE_HAVE_SUITESPARSE.

#include <memory>
#include <optional>

#include "direct/pattern.hpp"
#include "direct/sweep.hpp"

namespace pdre {

/// The orderings and symbolic factorizations of one pattern, each made when first needed.
class Analysis {
 public:
  /// Matrices of one pattern get the same object, for as long as somebody holds it. The unknowns of
  /// the `boundary` are not eliminated. If there are any, the pattern must be symmetric.
  static std::shared_ptr<Analysis> of(SparsePattern pattern, const std::vector<int>& boundary);

  virtual ~Analysis() = default;

  /// By Cholesky if these values are symmetric and definite, else by LU with pivoting. Nothing if a
  /// pivot is zero, or too small beside a boundary. Entries among the `borrowed` first unknowns,
  /// which lie on that, are left out. Throws std::bad_alloc.
  virtual std::optional<SparseFactors> factor(const double* values, int borrowed) = 0;
};

}  // namespace pdre
