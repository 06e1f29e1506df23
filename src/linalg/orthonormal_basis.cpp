#include "linalg/orthonormal_basis.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/profile.hpp"
#include "dense/factor.hpp"
#include "pdre/error.hpp"

namespace pdre {
namespace {

// A Gram matrix cannot tell eigenvalues below this fraction of the largest from zero.
constexpr double kGramResolution = 1e-14;

std::vector<double> inverse_norms(View gram) {
  std::vector<double> result(gram.cols);
  for (int j = 0; j < gram.cols; ++j) result[j] = gram(j, j) > 0 ? 1 / std::sqrt(gram(j, j)) : 0;
  return result;
}

// S such that WS is orthonormal as far as the Gram matrix of W can tell. The columns of S are
// orthogonal, and grow as the singular values of W fall.
Matrix whitening(const Matrix& gram, double smallest_eigenvalue) {
  SymmetricEigen eigen = symmetric_eigen(gram);
  const double floor = std::max(kGramResolution * eigen.values.front(), smallest_eigenvalue);
  for (double& value : eigen.values) value = 1 / std::sqrt(std::max(value, floor));
  scale_columns(eigen.vectors, eigen.values);
  return eigen.vectors;
}

// For W₁ = W·first with Gram matrix `gram`: S such that W₁S are the left singular vectors of W
// whose singular values exceed `tolerance`. Two Gram matrices resolve them down to rounding level.
Matrix significant_directions(const Matrix& gram, const Matrix& first, double tolerance) {
  const Matrix second = whitening(gram, kGramResolution);
  Matrix inverse_first = first;
  std::vector<double> inverse_squares(first.cols());
  for (int j = 0; j < first.cols(); ++j) {
    inverse_squares[j] = std::pow(norm(columns(first, j, 1)), -2);
  }
  scale_columns(inverse_first, inverse_squares);
  const Svd coefficients = svd(tr(second) * gram * tr(inverse_first));
  const auto kept = std::count_if(coefficients.values.begin(), coefficients.values.end(),
                                  [tolerance](double value) { return value > tolerance; });
  return second * columns(coefficients.u, 0, static_cast<int>(kept));
}

// S that makes a nearly orthonormal block orthonormal. A direction that has lost half its length to
// the second projection was rounding noise inside the span of the basis.
Matrix final_normalization(const Matrix& gram) {
  SymmetricEigen eigen = symmetric_eigen(gram);
  std::erase_if(eigen.values, [](double value) { return value < 0.25; });
  for (double& value : eigen.values) value = 1 / std::sqrt(value);
  Matrix result = copy(columns(eigen.vectors, 0, static_cast<int>(eigen.values.size())));
  scale_columns(result, eigen.values);
  return result;
}

// [Vᵀ; xᵀ] Mx in one reduction.
Matrix products_with(const Panels& basis, const Block& x, const BlockMap& metric, bool with_basis) {
  const Block weighted = metric ? metric(x) : Block();
  const Matrix& right = metric ? weighted.local : x.local;
  Matrix result = tr(x.local) * right;
  if (with_basis) result = above(basis.local_dot(right), result);
  sum_over_ranks(x.comm(), result);
  return result;
}

}  // namespace

OrthonormalBasis::OrthonormalBasis(const Layout& layout, BlockMap metric)
    : columns_(layout), metric_(std::move(metric)) {}

Block OrthonormalBasis::extend(Block x, double tolerance) {
  const PhaseTimer timer(Phase::orthogonalize);
  const MPI_Comm comm = columns_.layout().comm();
  const int k = size(), width = x.cols();
  if (width == 0 || k >= columns_.layout().size()) return {columns_.layout(), 0};

  // Classical block Gram–Schmidt, twice, with a rank-revealing normalisation between the passes.
  Matrix products = products_with(columns_, x, metric_, true);
  broadcast(comm, products);
  if (!all_finite(products)) throw SolveError("a Krylov vector overflowed or is not a number");
  columns_.add_product(x, -1, rows(products, 0, k));
  scale_columns(x.local, inverse_norms(rows(products, k, width)));

  products = products_with(columns_, x, metric_, false);
  const Matrix first = from_root(comm, [&] { return whitening(products, kEpsilon * kEpsilon); });
  x = x * first;
  products = products_with(columns_, x, metric_, false);
  x = x * from_root(comm, [&] { return significant_directions(products, first, tolerance); });
  if (x.cols() == 0) return x;

  products = products_with(columns_, x, metric_, true);
  broadcast(comm, products);
  const View overlap = rows(products, 0, k);
  columns_.add_product(x, -1, overlap);
  x = x * from_root(comm, [&] {
        return final_normalization(rows(products, k, x.cols()) - outer(tr(overlap)));
      });
  columns_.append(x);
  return x;
}

Matrix OrthonormalBasis::coordinates(const Block& x) const {
  return metric_ ? columns_.dot(metric_(x)) : columns_.dot(x);
}

}  // namespace pdre
