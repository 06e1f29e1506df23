#pragma once

#include <complex>
#include <optional>
#include <stdexcept>
#include <vector>

#include "dense/algebra.hpp"

namespace pdre {

/// A small dense computation failed or overflowed. It is local to the rank that throws it.
class Breakdown : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// What `compute` gives, or nothing if it throws Breakdown.
template <class Compute>
auto unless_it_breaks_down(const Compute& compute) -> std::optional<decltype(compute())> {
  try {
    return compute();
  } catch (const Breakdown&) {
    return std::nullopt;
  }
}

/// The LU decomposition of a square matrix.
class Factorization {
 public:
  explicit Factorization(Matrix a);
  /// a⁻¹b.
  Matrix solve(Matrix b) const;

 private:
  Matrix factors_;
  std::vector<int> pivots_;
};

inline Matrix solve_linear(Matrix a, Matrix b) {
  return Factorization(std::move(a)).solve(std::move(b));
}

/// The upper triangular r with rᵀr = a, or nothing unless a is positive definite.
std::optional<Matrix> cholesky(Matrix a);

/// b r⁻¹ for an upper triangular r, or for the transposed view of one.
Matrix divide_triangular(Matrix b, View r);

/// z with z zᵀ ≈ a for a semidefinite a, by pivoted Cholesky. It ends at pivots below `tolerance`
/// times the first.
Matrix semidefinite_factor(Matrix a, double tolerance);

/// The upper triangular factor of the QR decomposition.
Matrix triangular_factor(Matrix a);

/// The orthonormal factor of the QR decomposition of a tall a, whatever its rank.
Matrix orthonormal_columns(Matrix a);

/// Orthonormal columns for the range of a, by pivoted QR. It ends at pivots up to `threshold`.
Matrix orthonormal_range(Matrix a, double threshold);

/// A factor with the same z zᵀ and as few columns as pivoted QR finds. It ends at pivots below
/// `tolerance` times the first.
Matrix compress_factor(View z, double tolerance);

/// The same to rounding, with each row judged on its own scale.
Matrix compress_graded_factor(Matrix z);

/// z with z zᵀ ≈ a, where each entry is kept to `tolerance` beside its two diagonal entries. Those
/// may be of any size, or rounding noise. a is semidefinite but for such errors.
Matrix graded_factor(const Matrix& a, double tolerance);

/// An orthogonal matrix whose first `rank` columns span the columns of a, each to rounding.
Matrix completed_range(Matrix a, int& rank);

struct SymmetricEigen {
  std::vector<double> values;  ///< Descending.
  Matrix vectors;
};
SymmetricEigen symmetric_eigen(Matrix a);

std::vector<std::complex<double>> eigenvalues(Matrix a);

/// a = u diag(values) vᵀ with min(rows, cols) descending values.
struct Svd {
  Matrix u;
  std::vector<double> values;
  Matrix v;
};
Svd svd(Matrix a);

/// The spectral norm.
double norm2(View a);

}  // namespace pdre
