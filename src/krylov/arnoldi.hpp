#pragma once

#include <map>
#include <optional>
#include <vector>

#include "linalg/operator.hpp"
#include "linalg/orthonormal_basis.hpp"
#include "linalg/row_sketch.hpp"

namespace pdre {

/// Block Arnoldi for 𝒜 = E⁻ᵀAᵀ with any sequence of real poles; kInfinity stands for a product
/// with 𝒜. The basis has VᵀMV = I, where M is E if that is positive definite and otherwise
/// diagonal. All functions that take or give blocks, or grow the basis, are collective.
class Arnoldi {
 public:
  /// Begins with a basis for the columns of `start`.
  Arnoldi(Operator& pencil, const Block& start);
  /// Continues from the columns and the `chains()` of an earlier process.
  Arnoldi(Operator& pencil, std::vector<Block> saved_columns, const Matrix& saved_chains);

  /// Adds the next block for this pole and returns its width, which is 0 once the pole has nothing
  /// more to give. Throws SingularShift, and then changes nothing.
  int expand(double pole);

  /// Adds the new directions in x, continues every pole from them, and returns their number.
  int restart_from(const Block& x);

  int size() const { return basis_.size(); }
  /// The width of the first block, which bounds that of the others and the rank of the defect.
  int block_size() const { return start_.count; }
  const OrthonormalBasis& basis() const { return basis_; }
  Operator& pencil() const { return *pencil_; }
  /// Where each pole is to continue.
  Matrix chains() const;

  /// T = VᵀM𝒜V, from explicit products, so it does not depend on the accuracy of the solves.
  const Matrix& projected() const { return projected_; }
  /// VᵀMx.
  Matrix coordinates(const Block& x) const { return basis_.coordinates(x); }
  /// VᵀV.
  Matrix gram() const { return basis_.euclidean() ? identity(size()) : gram_; }

  /// (𝒜V − VT) c, from explicit products. If c has fewer rows than V has columns, V and T are those
  /// of the earlier, smaller basis.
  Block defect(View c) const;

  /// The Arnoldi relation 𝒜V = VT + U F with UᵀMU = I.
  struct Relation {
    Block U;
    Matrix F;
  };
  /// The relation for the leading `probes.rows` columns, with U spanning defect(probes). It is
  /// complete for `generic_probes` if the solves were exact.
  Relation relation(View probes) const;
  Matrix generic_probes(int leading_columns) const;

  /// A few rows G with ‖G c‖ ≈ ‖(𝒜V − VT) c‖ for the leading columns, however the solves erred. It
  /// needs no work of size n and does not communicate.
  Matrix defect_sketch(int leading_columns) const;

  /// x ↦ M x.
  Block weighted(const Block& x) const;

 private:
  struct Range {
    int first = 0;
    int count = 0;
  };

  explicit Arnoldi(Operator& pencil);
  Range append(Block x);
  void project(const Block& fresh);
  Matrix local_sketch(const Block& weighted_x) const;
  Block weighted_operator(const Block& x) const;
  Block weighted_adjoint(const Block& x) const;

  Operator* pencil_;
  OrthonormalBasis basis_;
  RowSketch sketch_;
  /// The sketches of M𝒜V and of MV.
  Matrix sketched_image_;
  Matrix sketched_basis_;
  /// M𝒜V, kept only if 𝒜ᵀ cannot be applied to get the new rows of T.
  std::optional<Panels> image_;
  Matrix projected_;
  Matrix gram_;
  Range start_;
  /// Each pole continues from the block that it made last. That raises the order of the pole for
  /// certain, whereas the last block of the basis may happen to have a zero there.
  std::map<double, Range> chains_;
};

}  // namespace pdre
