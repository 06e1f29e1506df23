#include "linalg/orthonormal_basis.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/mpi.hpp"
#include "core/profile.hpp"
#include "dense/lyapunov.hpp"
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

// S such that WS is orthonormal as far as the Gram matrix of W can tell, if it knows no eigenvalue
// below `floor`. The columns of S are orthogonal, and grow as the singular values of W fall.
Matrix whitening(const Matrix& gram, double floor) {
  SymmetricEigen eigen = symmetric_eigen(gram);
  for (double& value : eigen.values) value = 1 / std::sqrt(std::max(value, floor));
  scale_columns(eigen.vectors, eigen.values);
  return eigen.vectors;
}

// For W₁ = W·first with Gram matrix `gram`: S such that W₁S are the left singular vectors of W
// whose singular values exceed `tolerance`. Two Gram matrices resolve them down to rounding level.
Matrix significant_directions(const Matrix& gram, const Matrix& first, double tolerance) {
  const Matrix second = whitening(gram, kGramResolution * std::max(norm(gram), 1.0));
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

// Gram–Schmidt block by block, on the Gram matrix. `normalize(block, left)` gives S for a block
// whose Gram matrix is `left` once the earlier ones are taken out; its columns longer than
// `doubtful[block]` may be noise, and are not taken out of later blocks. `widths` become those of
// the result.
template <class Normalize>
Matrix block_triangular(const Matrix& gram, std::vector<int>& widths,
                        const std::vector<double>& doubtful, const Normalize& normalize) {
  const Matrix unit = identity(gram.rows());
  Matrix result(gram.rows(), 0), sure(gram.rows(), gram.rows());
  for (int block = 0, first = 0, known = 0; block < std::ssize(widths); ++block) {
    const View own = columns(unit, first, widths[block]), earlier = columns(sure, 0, known);
    const Matrix rest = own - earlier * (tr(earlier) * columns(gram, first, own.cols));
    first += own.cols;
    const Matrix s = normalize(block, congruence(rest, gram)), fresh = rest * s;
    for (int j = 0; j < s.cols(); ++j) {
      if (norm(columns(s, j, 1)) <= doubtful[block]) assign(sure, 0, known++, columns(fresh, j, 1));
    }
    result = beside(result, fresh);
    widths[block] = s.cols();
  }
  return result;
}

// [Vᵀ; xᵀ] Mx in one reduction, on all ranks as rank 0 has it.
Matrix products_with(const Panels& basis, const Block& x, const BlockMap& metric, bool with_basis) {
  const Block weighted = metric ? metric(x) : Block();
  const Matrix& right = metric ? weighted.local : x.local;
  Matrix result = tr(x.local) * right;
  if (with_basis) result = above(basis.local_dot(right), result);
  sum_over_ranks(x.comm(), result);
  if (with_basis) broadcast(x.comm(), result);
  return result;
}

// x ← x s in place, for an s with no more columns than rows.
void transform(Block& x, const Matrix& s) {
  constexpr int kChunkRows = 1024;
  for (int row = 0; row < x.local.rows(); row += kChunkRows) {
    assign(x.local, row, 0, rows(x.local, row, std::min(kChunkRows, x.local.rows() - row)) * s);
  }
  if (s.cols() < x.cols()) x = columns(x, 0, s.cols());
}

}  // namespace

OrthonormalBasis::OrthonormalBasis(const Layout& layout, BlockMap metric)
    : columns_(layout), metric_(std::move(metric)) {}

Block OrthonormalBasis::extend(Block x, double tolerance) {
  std::vector<int> widths{x.cols()};
  return extend(std::move(x), widths, tolerance);
}

// Classical block Gram–Schmidt, twice, with a rank-revealing normalisation between the passes.
Block OrthonormalBasis::extend(Block x, std::vector<int>& widths, double tolerance) {
  const PhaseTimer timer(Phase::orthogonalize);
  const MPI_Comm comm = columns_.layout().comm();
  const int k = size(), width = x.cols();
  if (width == 0 || k >= columns_.layout().size()) {
    std::ranges::fill(widths, 0);
    return {columns_.layout(), 0};
  }
  Matrix products = products_with(columns_, x, metric_, true);
  if (!all_finite(products)) throw SolveError("a Krylov vector overflowed or is not a number");
  columns_.add_product(x, -1, rows(products, 0, k));
  const Matrix unit = diagonal(inverse_norms(rows(products, k, width)));

  std::vector<Matrix> firsts;
  const std::vector<double> never(widths.size(), kInfinity);
  products = products_with(columns_, x, metric_, false);
  transform(x, from_root(comm, [&] {
              const Matrix gram = congruence(unit, products);
              std::vector<double> floors, doubtful;
              for (int block = 0, first = 0; block < std::ssize(widths); first += widths[block++]) {
                const double size = norm(part(gram, first, first, widths[block], widths[block]));
                floors.push_back(std::max(kGramResolution * size, kEpsilon * kEpsilon));
                doubtful.push_back(0.01 / std::max(std::sqrt(floors.back()), tolerance));
              }
              return unit *
                     block_triangular(gram, widths, doubtful, [&](int block, const Matrix& left) {
                       return firsts.emplace_back(whitening(left, floors[block]));
                     });
            }));
  products = products_with(columns_, x, metric_, false);
  transform(x, from_root(comm, [&] {
              return block_triangular(products, widths, never, [&](int block, const Matrix& left) {
                return significant_directions(left, firsts[block], tolerance);
              });
            }));

  if (x.cols() > 0) {
    if (cleaning_) x = cleaning_(x);
    products = products_with(columns_, x, metric_, true);
    const View overlap = rows(products, 0, k);
    columns_.add_product(x, -1, overlap);
    transform(x, from_root(comm, [&] {
                return block_triangular(
                    rows(products, k, x.cols()) - outer(tr(overlap)), widths, never,
                    [](int, const Matrix& left) { return final_normalization(left); });
              }));
    columns_.append(x);
  }
  if (widths.size() > 1) broadcast(comm, widths);
  if (widths.size() == 1) widths = {x.cols()};
  return x;
}

Matrix OrthonormalBasis::coordinates(const Block& x) const {
  return metric_ ? columns_.dot(metric_(x)) : columns_.dot(x);
}

}  // namespace pdre
