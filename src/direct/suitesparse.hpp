#pragma once

// Sparse factorizations by CHOLMOD and UMFPACK. They exist only if PDRE_HAVE_SUITESPARSE.

#include <memory>
#include <optional>

#include "direct/pattern.hpp"
#include "direct/sweep.hpp"

namespace pdre {

/// The orderings and symbolic factorizations of one pattern, each made when first needed.
class Analysis {
 public:
  /// Matrices of one pattern get the same object, for as long as somebody holds it.
  static std::shared_ptr<Analysis> of(SparsePattern pattern);

  virtual ~Analysis() = default;

  /// By Cholesky if these values are symmetric and definite, else by LU with pivoting. Nothing if a
  /// pivot is zero. Throws std::bad_alloc.
  virtual std::optional<SparseFactors> factor(const double* values) = 0;
};

}  // namespace pdre
