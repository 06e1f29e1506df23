#pragma once

#include <map>
#include <vector>

#include "linalg/operator.hpp"
#include "linalg/orthonormal_basis.hpp"

namespace pdre {

/// Block Arnoldi for 𝒜 = E⁻ᵀAᵀ with any sequence of real poles; kInfinity stands for a product
/// with 𝒜. The basis has VᵀMV = I, where M is E if that is positive definite and otherwise
/// diagonal. All functions that take or give blocks, or grow the basis, are collective.
class Arnoldi {
 public:
  /// Begins with a basis for the columns of `start`.
  Arnoldi(Operator& pencil, const Block& start);

  /// Adds the next block for this pole and returns its width, which is 0 once the pole has nothing
  /// more to give. Throws SingularShift, and then changes nothing.
  int expand(double pole);

  int size() const;
  const OrthonormalBasis& basis() const;

  /// T = VᵀM𝒜V, from explicit products, so it does not depend on the accuracy of the solves.
  const Matrix& projected() const;
  /// VᵀMx.
  Matrix coordinates(const Block& x) const;
  /// VᵀV.
  Matrix gram() const;

  /// (𝒜V − VT) c, from explicit products.
  Block defect(View c) const;
  /// F with 𝒜V − VT = U F and UᵀMU = I: the last block row of the Arnoldi relation.
  Matrix defect_factor() const;
};

}  // namespace pdre
