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

// The principal directions of a block, from its Gram matrix, as far as that resolves them.
DominantRange principal_directions(const Matrix& gram, double tolerance) {
  SymmetricEigen eigen = symmetric_eigen(gram);
  for (double& value : eigen.values) value = std::sqrt(std::max(value, 0.0));
  const double resolved = kGramResolution * eigen.values.front();
  const Cut cut = cut_tail(eigen.values, std::max(tolerance, resolved));
  return {copy(columns(eigen.vectors, 0, cut.kept)), resolved > tolerance ? kInfinity : cut.lost};
}

}  // namespace

Matrix agreed(MPI_Comm comm, Matrix small) {
  broadcast(comm, small);
  return small;
}

double agreed(MPI_Comm comm, double value) {
  broadcast(comm, value);
  return value;
}

double norm(const Block& x) {
  double result = 0;
  for (const double column : column_norms(x)) result = std::hypot(result, column);
  return result;
}

Block operator*(const Ldlt& x, const Block& b) { return x.L * agreed(x.comm(), x.D * dot(x.L, b)); }

DominantRange dominant_range(View a, double tolerance) {
  if (a.rows == 0 || a.cols == 0) return {Matrix(a.rows, 0)};
  const Svd factors = svd(copy(tr(triangular_factor(copy(tr(a))))));
  const Cut cut = cut_tail(factors.values, tolerance);
  return {copy(columns(factors.u, 0, cut.kept)), cut.lost};
}

Span::Span(const Block& orthonormal) : basis_(orthonormal.layout) { basis_.restore(orthonormal); }

double Span::cover(Block y, double tolerance) {
  const PhaseTimer timer(Phase::orthogonalize);
  const double size = norm(y);
  if (!std::isfinite(size)) throw SolveError("the solution overflowed");
  if (size <= tolerance || size < std::numeric_limits<double>::min()) return size;
  scale(y.local, 1 / size);
  const double wanted = std::max(tolerance / size, 4 * kEpsilon);
  for (int pass = 0; pass < 4; ++pass) {
    columns().add_product(y, -1, coordinates(y));
    const Matrix gram = dot(y, y);
    DominantRange range;
    on_root(comm(), [&] { range = principal_directions(gram, wanted); });
    broadcast(comm(), range.basis);
    broadcast(comm(), range.lost);
    const bool grew = range.basis.cols() > 0 && basis_.extend(y * range.basis).cols() > 0;
    if (range.lost <= wanted) return std::min(size * range.lost, tolerance);
    if (!grew) break;
  }
  return 0;
}

Matrix Span::cover(const Ldlt& x, double tolerance, double& lost) {
  if (x.rank() == 0) return Matrix(size(), size());
  // What is missing from a column of L D counts as much as the column of L that it multiplies.
  Matrix weights = x.D;
  scale_columns(weights, column_norms(x.L));
  lost += std::numbers::sqrt2 * cover(x.L * weights, tolerance / std::numbers::sqrt2);
  return congruence(tr(coordinates(x.L)), x.D);
}

void LdltSum::add(const Ldlt& term, double tolerance) {
  const Matrix added = span.cover(term, tolerance, lost);
  core = agreed(span.comm(), resized(core, span.size(), span.size()) + added);
}

Ldlt LdltSum::compressed(double tolerance) {
  const PhaseTimer timer(Phase::orthogonalize);
  SymmetricEigen eigen;
  on_root(span.comm(), [&] { eigen = by_magnitude(symmetric_eigen(core)); });
  broadcast(span.comm(), eigen.values);
  broadcast(span.comm(), eigen.vectors);
  const Cut cut = cut_tail(eigen.values, tolerance);
  lost += std::min(cut.lost, tolerance);
  eigen.values.resize(cut.kept);
  return {span.columns() * columns(eigen.vectors, 0, cut.kept), diagonal(eigen.values)};
}

Ldlt compress(const Ldlt& x, double tolerance, double& lost) {
  LdltSum sum(x.L.layout);
  sum.add(x, tolerance / 4);
  Ldlt result = sum.compressed(tolerance - sum.lost);
  lost += sum.lost;
  return result;
}

}  // namespace pdre
