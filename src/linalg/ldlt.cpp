#include "linalg/ldlt.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

#include "core/mpi.hpp"
#include "core/profile.hpp"
#include "dense/factor.hpp"
#include "dense/lyapunov.hpp"
#include "pdre/error.hpp"

namespace pdre {
namespace {

// A Gram matrix resolves singular values down to this fraction of the largest.
constexpr double kGramResolution = 3e-7;
constexpr int kMostPasses = 4;
constexpr double kWellConditioned = 1e4;
constexpr double kSmallest = std::numeric_limits<double>::min();

struct Cut {
  int kept = 0;
  double lost = 0;
};

// Cuts off the longest tail of descending magnitudes whose norm is within the tolerance.
Cut cut_tail(const std::vector<double>& values, double tolerance) {
  Cut cut{static_cast<int>(values.size())};
  while (cut.kept > 0) {
    const double value = std::abs(values[cut.kept - 1]);
    const bool noise = value <= kEpsilon * std::abs(values.front());
    if (!noise && std::hypot(cut.lost, value) > tolerance) break;
    cut.lost = std::hypot(cut.lost, value);
    --cut.kept;
  }
  return cut;
}

SymmetricEigen by_magnitude(const SymmetricEigen& eigen) {
  std::vector<int> order(eigen.values.size());
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(), [&](int i, int j) {
    return std::abs(eigen.values[i]) > std::abs(eigen.values[j]);
  });
  SymmetricEigen sorted = eigen;
  for (int j = 0; j < std::ssize(order); ++j) {
    sorted.values[j] = eigen.values[order[j]];
    assign(sorted.vectors, 0, j, columns(eigen.vectors, order[j], 1));
  }
  return sorted;
}

// The principal directions of x·weights as combinations of the columns of x, as far as the Gram
// matrix of x resolves them. If that is not down to the tolerance, `lost` is infinite.
DominantRange principal_directions(const Matrix& gram, const Matrix& weights, double tolerance) {
  SymmetricEigen eigen = symmetric_eigen(congruence(weights, gram));
  for (double& value : eigen.values) value = std::sqrt(std::max(value, 0.0));
  double resolved = 0;
  for (int i = 0; i < gram.rows(); ++i) {
    resolved =
        std::hypot(resolved, kGramResolution * std::sqrt(gram(i, i)) * norm(rows(weights, i, 1)));
  }
  const Cut cut = cut_tail(eigen.values, std::max(tolerance, resolved));
  return {weights * columns(eigen.vectors, 0, cut.kept),
          resolved > tolerance ? kInfinity : cut.lost};
}

// Collective. The eigenpairs of a small matrix that remain once `tolerance` is lost.
SymmetricEigen dominant_eigenpairs(MPI_Comm comm, const Matrix& a, double tolerance, double& lost) {
  SymmetricEigen eigen;
  on_root(comm, [&] { eigen = by_magnitude(symmetric_eigen(a)); });
  broadcast(comm, eigen.values);
  broadcast(comm, eigen.vectors);
  const Cut cut = cut_tail(eigen.values, tolerance);
  lost += std::min(cut.lost, tolerance);
  eigen.values.resize(cut.kept);
  return {std::move(eigen.values), copy(columns(eigen.vectors, 0, cut.kept))};
}

// Collective. xᵀx, at half the cost of `dot`.
Matrix gram_of(const Block& x) {
  Matrix gram = outer(tr(x.local));
  sum_over_ranks(x.comm(), gram);
  return gram;
}

}  // namespace

Block operator*(const Ldlt& x, const Block& b) { return x.L * agreed(x.comm(), x.D * dot(x.L, b)); }

DominantRange dominant_range(View a, double tolerance) {
  if (a.rows == 0 || a.cols == 0) return {Matrix(a.rows, 0)};
  const Svd factors = svd(copy(tr(triangular_factor(copy(tr(a))))));
  const Cut cut = cut_tail(factors.values, tolerance);
  return {copy(columns(factors.u, 0, cut.kept)), cut.lost};
}

Span::Span(const Block& orthonormal) : basis_(orthonormal.layout) { basis_.restore(orthonormal); }

Matrix Span::cover(Block x, const Matrix& weights, double tolerance, double& lost) {
  const PhaseTimer timer(Phase::orthogonalize);
  // Columns of unit length, and weights of unit norm, keep the Gram matrix in range.
  const std::vector<double> lengths = column_norms(x);
  Matrix unit_weights = diagonal(lengths) * weights;
  const double total = agreed(comm(), norm(unit_weights));
  if (!std::isfinite(total)) throw SolveError("the solution overflowed");
  if (total <= tolerance || total < kSmallest) {
    lost += total;
    return basis_.coordinates(x);
  }
  scale(unit_weights, 1 / total);
  scale_columns(x.local, reciprocals(lengths));

  const double wanted = std::max(tolerance / total, 4 * kEpsilon);
  Matrix coordinates(0, x.cols());
  for (int pass = 1;; ++pass) {
    const Matrix inside = basis_.coordinates(x);
    columns().add_product(x, -1, inside);
    coordinates = resized(coordinates, size(), x.cols()) + inside;
    // Columns that cancel in x·weights hide from their Gram matrix what is left of them, so the
    // later passes pay for forming that product.
    const Block weighted = pass > 1 ? x * unit_weights : Block();
    const Block& candidates = pass > 1 ? weighted : x;
    const Matrix gram = gram_of(candidates);
    DominantRange range;
    on_root(comm(), [&] {
      range = principal_directions(gram, pass > 1 ? identity(gram.rows()) : unit_weights, wanted);
    });
    broadcast(comm(), range.basis);
    broadcast(comm(), range.lost);
    const Block fresh = basis_.extend(candidates * range.basis);
    if (range.lost > wanted && (pass == 1 || fresh.cols() > 0) && pass < kMostPasses) continue;
    if (range.lost <= wanted) lost += std::min(total * range.lost, tolerance);
    coordinates = above(coordinates, dot(fresh, x));
    scale_columns(coordinates, lengths);
    return coordinates;
  }
}

Matrix Span::cover(const Ldlt& x, double tolerance, double& lost) {
  if (x.rank() == 0) return Matrix(size(), size());
  // What is missing from a column of L D counts as much as the column of L that it multiplies, and
  // is missing on both sides.
  Matrix weights = std::numbers::sqrt2 * x.D;
  scale_columns(weights, column_norms(x.L));
  return congruence(tr(cover(x.L, weights, tolerance, lost)), x.D);
}

void LdltSum::add(const Ldlt& term, double tolerance) {
  const Matrix added = span.cover(term, tolerance, lost);
  core = agreed(span.comm(), resized(core, span.size(), span.size()) + added);
}

Ldlt LdltSum::compressed(double tolerance) {
  const PhaseTimer timer(Phase::orthogonalize);
  const SymmetricEigen eigen = dominant_eigenpairs(span.comm(), core, tolerance, lost);
  return {span.columns() * eigen.vectors, diagonal(eigen.values)};
}

Ldlt compress(const Ldlt& x, double tolerance, double& lost) {
  LdltSum sum(x.L.layout);
  sum.add(x, tolerance / 4);
  Ldlt result = sum.compressed(tolerance - sum.lost);
  lost += sum.lost;
  return result;
}

Ldlt compress_quickly(const Ldlt& x, double tolerance, double& lost) {
  const PhaseTimer timer(Phase::orthogonalize);
  const Matrix gram = gram_of(x.L);
  // L = Q r by Cholesky QR, where that is safe.
  const Matrix r = from_root(x.comm(), [&] {
    const std::optional<Matrix> factor = cholesky(gram);
    const bool safe =
        factor &&
        norm(*factor) * norm(divide_triangular(identity(x.rank()), *factor)) < kWellConditioned;
    return safe ? *factor : Matrix();
  });
  if (r.empty()) return compress(x, tolerance, lost);
  const SymmetricEigen eigen =
      dominant_eigenpairs(x.comm(), congruence(tr(r), x.D), tolerance, lost);
  const Matrix transposed = divide_triangular(copy(tr(eigen.vectors)), tr(r));
  return {x.L * tr(agreed(x.comm(), transposed)), diagonal(eigen.values)};
}

}  // namespace pdre
