#pragma once

// Block rational Arnoldi (Ruhe), with the projected matrix from explicit products.

#include <optional>
#include <vector>

#include "linalg/operator.hpp"
#include "linalg/orthonormal_basis.hpp"
#include "linalg/row_sketch.hpp"

namespace pdre {

/// Block Arnoldi for 𝒜 = E⁻ᵀAᵀ with any sequence of real poles; kInfinity stands for a product
/// with 𝒜. The basis has VᵀMV = I. All functions that take or give blocks, or grow the basis, are
/// collective.
class Arnoldi {
 public:
  /// For each pole, the block of columns that it made last and continues from. That raises the
  /// order of the pole for certain, whereas the last block of the basis may happen to have a zero
  /// there.
  struct Chains {
    int start_first = 0, start_count = 0;  ///< Where a new pole begins.
    std::vector<double> poles = {}, firsts = {}, counts = {};

    void fields(const auto& visit) {
      visit("start_first", start_first);
      visit("start_count", start_count);
      visit("poles", poles);
      visit("firsts", firsts);
      visit("counts", counts);
    }
  };

  /// Begins with a basis for the columns of `start`, in the operator's inner product.
  Arnoldi(Operator& pencil, const Block& start);
  /// Continues from columns that are orthonormal in `product`, which must outlive this.
  Arnoldi(Operator& pencil, const InnerProduct& product, std::vector<Block> columns, Chains chains);

  /// Adds the next block for each of these distinct poles, and returns the size after each. Throws
  /// SingularPole, and then changes nothing. `rtol` is that of ShiftedSystem.
  std::vector<int> expand(const std::vector<double>& poles, double rtol = 0);
  /// See OrthonormalBasis::clean_with.
  void clean_with(BlockMap cleaning) { basis_.clean_with(std::move(cleaning)); }
  /// Adds the new directions in x, and returns their number.
  int append(Block x);
  /// The same, and every pole continues from them.
  int restart_from(const Block& x);

  int size() const { return basis_.size(); }
  /// The width of the first block, which bounds that of the others and the rank of the defect.
  int block_size() const { return chains_.start_count; }
  /// How many tall matrices of that size it holds.
  int copies() const { return image_ ? 2 : 1; }
  const OrthonormalBasis& basis() const { return basis_; }
  /// Ends the process.
  Panels take_columns() { return std::move(basis_).columns(); }
  const InnerProduct& inner_product() const { return *product_; }
  Operator& pencil() const { return *pencil_; }
  const Chains& chains() const { return chains_; }

  /// T = VᵀM𝒜V. It does not depend on the accuracy of the solves.
  const Matrix& projected() const { return projected_; }
  /// VᵀMx.
  Matrix coordinates(const Block& x) const { return basis_.coordinates(x); }
  /// VᵀV. Collective.
  const Matrix& gram() const;

  /// The Arnoldi relation 𝒜V = VT + U F with UᵀMU = I.
  struct Relation {
    Block U;
    Matrix F;
  };
  /// The relation for the leading `probes.rows` columns, with U spanning (𝒜V − VT)·probes. It is
  /// complete for `generic_probes` if the solves were exact.
  Relation relation(View probes) const;
  Matrix generic_probes(int leading_columns) const;

  /// A few rows F with ‖F c‖ ≈ ‖(𝒜V − VT) c‖ in the inner product, for the leading columns and
  /// however the solves erred. It needs no work of size n and does not communicate.
  Matrix defect_sketch(int leading_columns) const;
  /// This rank's share of the sketch of M x, which has about the norm of x in the inner product.
  Matrix local_sketch(Block weighted) const;
  /// That of M𝒜V.
  const Matrix& image_sketch() const { return sketched_image_; }
  /// For the leading columns of an x with this sketch and these coordinates: the sketch of its part
  /// outside the leading columns of V.
  Matrix outside(View sketch, View coordinates, int leading_columns) const;
  /// About ‖𝒜V‖.
  double typical_rate() const { return norm(sketched_image_); }
  const RowSketch& sketch() const { return sketch_; }

 private:
  Block weighted_adjoint(const Block& x) const;
  void project(const Block& fresh);

  Operator* pencil_;
  const InnerProduct* product_;
  OrthonormalBasis basis_;
  RowSketch sketch_;
  /// The sketches of M𝒜V and of MV, with M's diagonal taken out to the power 1/2.
  Matrix sketched_image_{RowSketch::kRows, 0};
  Matrix sketched_basis_{RowSketch::kRows, 0};
  /// M𝒜V, kept only if its transpose cannot be applied to get the new rows of T.
  std::optional<Panels> image_;
  Matrix projected_;
  mutable Matrix gram_;  ///< Of the columns at the last call.
  Chains chains_;
};

}  // namespace pdre
