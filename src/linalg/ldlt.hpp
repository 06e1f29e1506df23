#pragma once

#include "core/mpi.hpp"
#include "linalg/block.hpp"
#include "linalg/orthonormal_basis.hpp"

namespace pdre {

// All norms and tolerances here are absolute Frobenius norms, and all that takes a block or a
// communicator is collective.

/// The symmetric, possibly indefinite matrix L D Lᵀ. D is the same on all ranks.
struct Ldlt {
  Block L;
  Matrix D;

  int rank() const { return L.cols(); }
  MPI_Comm comm() const { return L.comm(); }
};

/// L D Lᵀ b.
Block operator*(const Ldlt& x, const Block& b);

/// Orthonormal columns that capture the columns of a small matrix, the most important first.
struct DominantRange {
  Matrix basis;
  double lost = 0;
};
DominantRange dominant_range(View a, double tolerance);

/// Orthonormal columns that grow by only those directions that matter.
class Span {
 public:
  /// Begins with these orthonormal columns, of which there may be none.
  explicit Span(const Block& orthonormal);

  /// Grows until no more than `tolerance`, or rounding errors, of x·weights lie outside. Returns
  /// the coordinates of x, and adds what it chose to leave to `lost`.
  Matrix cover(Block x, const Matrix& weights, double tolerance, double& lost);

  /// The same for a symmetric matrix.
  Matrix cover(const Ldlt& x, double tolerance, double& lost);

  const Panels& columns() const { return basis_.columns(); }
  int size() const { return basis_.size(); }
  MPI_Comm comm() const { return columns().layout().comm(); }

 private:
  OrthonormalBasis basis_;
};

/// A sum of LDLᵀ terms, compressed as it grows.
struct LdltSum {
  Span span;
  Matrix core;      ///< The sum is span·core·spanᵀ.
  double lost = 0;  ///< To compression.

  /// Zero.
  explicit LdltSum(const Layout& layout) : span(Block(layout, 0)) {}
  /// Begins with a term whose L is orthonormal.
  explicit LdltSum(const Ldlt& first) : span(first.L), core(first.D) {}

  /// Loses at most `tolerance`.
  void add(const Ldlt& term, double tolerance);

  /// The sum as it stands, with an orthonormal L.
  Ldlt value() const { return {span.columns().block(0, span.size()), core}; }

  /// The sum with the fewest columns that lose at most `tolerance` more. L is orthonormal, and D
  /// diagonal with falling magnitudes.
  Ldlt compressed(double tolerance);
};

/// x in the form of LdltSum::compressed. Adds the error, at most `tolerance`, to `lost`.
Ldlt compress(const Ldlt& x, double tolerance, double& lost);

/// The same, several times faster if L is well conditioned, but the new L may be orthonormal to
/// only half the digits.
Ldlt compress_quickly(const Ldlt& x, double tolerance, double& lost);

}  // namespace pdre
