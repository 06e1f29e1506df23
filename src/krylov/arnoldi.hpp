#pragma once

#include <vector>

#include "krylov/recurrence.hpp"
#include "linalg/operator.hpp"
#include "linalg/orthonormal_basis.hpp"

namespace pdre {

/// Block rational Arnoldi for 𝒜 = E⁻ᵀAᵀ with any real poles; kInfinity stands for a product. The
/// basis has VᵀMV = I. Its last block is *open*: nothing has been solved with it yet, so 𝒜 is known
/// only on the columns before it. Whatever takes or gives blocks, or grows the basis, is
/// collective.
class Arnoldi {
 public:
  /// All but the basis.
  struct Steps {
    Recurrence recurrence = {};
    /// After each round: the size, and the columns of the basis.
    std::vector<double> sizes = {}, columns = {};
    double largest_error = 0;  ///< Of a solve.

    void fields(const auto& visit) {
      recurrence.fields(visit);
      visit("sizes", sizes);
      visit("columns", columns);
      visit("largest_error", largest_error);
    }
  };

  /// Begins with a basis for the columns of `start`, in the operator's inner product.
  Arnoldi(Operator& pencil, const Block& start);
  /// Continues an earlier process.
  Arnoldi(Operator& pencil, Panels columns, Steps steps);

  /// A round: adds a block for each of these distinct poles, and returns the size after each.
  /// Throws SingularPole, and may then be called again. The last two are as in Round.
  std::vector<int> expand(std::vector<double> poles, double rtol = 0,
                          const std::function<double(double)>& most_amplification = {});
  /// Adds the new directions in x to the open block, and returns their number.
  int append(Block x);

  /// The columns on which 𝒜 is known.
  int size() const { return steps_.sizes.empty() ? 0 : static_cast<int>(steps_.sizes.back()); }
  /// Of the open block. If it is 0 the basis is invariant.
  int width() const { return basis_.size() - size(); }
  const OrthonormalBasis& basis() const { return basis_; }
  /// Ends the process.
  Panels take_columns() { return std::move(basis_).columns(); }
  Operator& pencil() const { return *pencil_; }
  const Steps& steps() const { return steps_; }

  /// 𝒜 on so many leading columns, at most `size`. It does not communicate. Throws Breakdown.
  SmallOperator projected(int columns, const Resolution& resolution = {}) const;
  /// Eᵀ times the columns by which the rows of that defect are multiplied.
  Block defect_forces(int columns, const Defect& defect) const;

 private:
  std::vector<int> expand_together(std::vector<double> poles, double rtol,
                                   const std::function<double(double)>& most_amplification);
  int distant_columns() const;
  Block next_blocks(const std::vector<double>& poles, double rtol) const;

  Operator* pencil_;
  OrthonormalBasis basis_;
  Steps steps_;
  bool oscillates_;
};

}  // namespace pdre
