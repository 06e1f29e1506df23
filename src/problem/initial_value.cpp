#include "problem/initial_value.hpp"

#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "core/text.hpp"
#include "dense/factor.hpp"
#include "linalg/orthonormal_basis.hpp"
#include "linalg/sparse.hpp"
#include "problem/single_precision.hpp"

namespace pdre {
namespace {

constexpr int kProbes = 16;
// Each column of Z0 widens every Krylov block. A small problem can afford the whole space.
constexpr int kWholeSpace = 3000;
constexpr int kLargestRank = 500;
// The most that rounding to doubles is taken to add to an eigenvalue, relative to the largest.
constexpr double kDoubleNoise = 1e-13;

// X0 may be spread over the ranks in another way than A.
Block product_with(Mat x0, const Block& x) {
  Handle<Vec> in, out;
  check(MatCreateVecs(x0, in.out(), out.out()));
  PetscInt local = 0;
  check(VecGetLocalSize(in, &local));
  const Layout input_layout(x.comm(), local, x.layout.size());
  Block result(x.layout, x.cols());
  int j = 0;
  map_columns(to_block(as_mat(x), input_layout), [&](Vec column, Vec) {
    check(MatMult(x0, column, out));
    assign(result.local, 0, j++, to_block(out, x.layout).local);
  });
  return result;
}

void require_symmetric(Mat x0, const Layout& layout, double defect) {
  const Block probes = signed_random_block(layout, kProbes, 21), image = product_with(x0, probes);
  if (!std::isfinite(norm(image))) throw InputError("X0 contains NaN or Inf");
  const Matrix sketch = dot(probes, image);
  on_root(layout.comm(), [&] {
    const double asymmetry = norm(sketch - tr(sketch));
    if (asymmetry <= defect * norm(sketch)) return;
    throw InputError(
        formatted("X0 is not symmetric: X0 - X0' is %.1e of its size", asymmetry / norm(sketch)));
  });
}

// x = range·core·rangeᵀ.
struct Eigenpairs {
  Block range;
  SymmetricEigen core;

  // Negative beyond this fraction of the largest eigenvalue.
  bool indefinite(double noise) const {
    return !core.values.empty() && core.values.back() < -noise * core.values.front();
  }

  // The negative eigenvalues show how large the noise among the positive ones is, up to this
  // fraction of the largest.
  int rank(double most_noise) const {
    if (core.values.empty()) return 0;
    const double largest = core.values.front();
    const double noise =
        std::max(4 * kEpsilon * largest, std::min(-2 * core.values.back(), most_noise * largest));
    return static_cast<int>(
        std::ranges::count_if(core.values, [noise](double value) { return value > noise; }));
  }
};

Eigenpairs eigenpairs_on(const BlockMap& x, const OrthonormalBasis& range) {
  Eigenpairs pairs{range.columns().block(0, range.size()), {}};
  const MPI_Comm comm = pairs.range.comm();
  Matrix core = dot(pairs.range, x(pairs.range));
  symmetrize(core);
  on_root(comm, [&] { pairs.core = symmetric_eigen(core); });
  broadcast(comm, pairs.core.values);
  broadcast(comm, pairs.core.vectors);
  return pairs;
}

// Nothing if the rank is too high. The noise of single precision has the full rank, so there the
// range is complete once a block of probes finds nothing else.
std::optional<Eigenpairs> eigenpairs_of(const BlockMap& x, const Layout& layout,
                                        double most_noise) {
  OrthonormalBasis range(layout);
  for (int seed = 22, next_test = 2 * kProbes;
       range.extend(with_unit_columns(x(signed_random_block(layout, kProbes, seed)))).cols() > 0;
       ++seed) {
    if (most_noise >= kSingleDefect && range.size() >= next_test) {
      Eigenpairs pairs = eigenpairs_on(x, range);
      if (pairs.rank(most_noise) <= range.size() - kProbes) return pairs;
      next_test *= 2;
    }
    if (layout.size() > kWholeSpace && range.size() > kLargestRank) return std::nullopt;
  }
  return eigenpairs_on(x, range);
}

Block factor_of(Eigenpairs pairs, int rank) {
  std::vector<double>& values = pairs.core.values;
  if (values.empty()) return pairs.range;
  values.resize(rank);
  for (double& value : values) value = std::sqrt(value);
  return pairs.range * (columns(pairs.core.vectors, 0, rank) * diagonal(values));
}

// At most `rank` columns, with the largest pivot first. Unlike eigenvectors, they keep the zeros
// between uncorrelated states.
Block cholesky_factor(Mat x0, const Block& variances, int rank) {
  const Layout& layout = variances.layout;
  Block z(layout, rank);
  Matrix left = variances.local;
  for (int j = 0; j < rank; ++j) {
    // What is left of a variance has a rounding from each column so far.
    const auto noise = [&](int i) {
      return 16 * (j + 1) * kEpsilon * std::abs(variances.local(i, 0));
    };
    int row = -1;
    double own = 0;
    for (int i = 0; i < left.rows(); ++i) {
      if (left(i, 0) > std::max(own, noise(i))) own = left(row = i, 0);
    }
    const double largest = max_over_ranks(layout.comm(), own);
    if (largest == 0) return columns(z, 0, j);
    const int me = rank_of(layout.comm());
    const bool mine = max_over_ranks(layout.comm(), own == largest ? me : -1) == me;
    Block unit(layout, 1);
    Matrix known(j, 1);
    if (mine) unit.local(row, 0) = 1;
    if (mine) known = copy(tr(part(z.local, row, 0, 1, j)));
    sum_over_ranks(layout.comm(), known);
    Matrix column = product_with(x0, unit).local;
    add_product(column, -1, columns(z.local, 0, j), known);
    for (int i = 0; i < left.rows(); ++i) {
      // No entry exceeds the root of what its row has left, so a pivot of noise does no harm.
      const double most = std::sqrt(std::max(left(i, 0), 0.0) + noise(i));
      z.local(i, j) = std::clamp(column(i, 0) / std::sqrt(largest), -most, most);
      left(i, 0) -= z.local(i, j) * z.local(i, j);
    }
  }
  return z;
}

// X0 with a unit diagonal shows the rank that keeps each variance, however small beside the others.
// Nothing if the small ones are rounding noise, which that scaling makes indefinite.
std::optional<Block> graded_factor_of(Mat x0, const Layout& layout, double most_noise) {
  PetscBool has_diagonal = PETSC_FALSE;
  check(MatHasOperation(x0, MATOP_GET_DIAGONAL, &has_diagonal));
  if (has_diagonal == PETSC_FALSE) return std::nullopt;
  const Block diagonal = to_block(as_mat(diagonal_of(x0)), layout);
  Block variances = diagonal;
  for (int i = 0; i < layout.local_rows(); ++i) {
    if (!(variances.local(i, 0) > 0)) variances.local(i, 0) = 1;
  }
  const auto scaled = [&](const Block& x) {
    return with_rows_scaled(product_with(x0, with_rows_scaled(x, variances, -0.5)), variances,
                            -0.5);
  };
  const std::optional<Eigenpairs> pairs = eigenpairs_of(scaled, layout, most_noise);
  if (!pairs || pairs->indefinite(10 * most_noise)) return std::nullopt;
  const int rank = pairs->rank(most_noise);
  // The pivots of a Cholesky factor would amplify the noise of single precision.
  if (pairs->indefinite(10 * kDoubleNoise))
    return with_rows_scaled(factor_of(*pairs, rank), variances, 0.5);
  return cholesky_factor(x0, diagonal, rank);
}

}  // namespace

Block factor_initial_value(Mat x0, const Layout& layout) {
  const double defect = rounding_defect(x0),
               most_noise = defect == kSingleDefect ? defect : kDoubleNoise;
  require_symmetric(x0, layout, defect);
  const std::optional<Eigenpairs> pairs =
      eigenpairs_of([&](const Block& x) { return product_with(x0, x); }, layout, most_noise);
  if (!pairs) {
    throw InputError(text("X0 has a rank above ", kLargestRank,
                          ", and pdre needs a solution of low rank. Give a thin factor as Z0, or "
                          "E'X0 E as -terminal_weight, which may have any rank"));
  }
  if (pairs->indefinite(defect)) {
    throw InputError(text("X0 is not positive semidefinite: its eigenvalues range from ",
                          pairs->core.values.back(), " to ", pairs->core.values.front()));
  }
  std::optional<Block> graded = graded_factor_of(x0, layout, most_noise);
  return graded ? std::move(*graded) : factor_of(*pairs, pairs->rank(most_noise));
}

}  // namespace pdre
