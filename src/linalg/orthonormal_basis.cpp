#include "linalg/orthonormal_basis.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

#include "core/mpi.hpp"
#include "core/profile.hpp"
#include "dense/lyapunov.hpp"
#include "pdre/error.hpp"

namespace pdre {
namespace {

// A Gram matrix cannot tell eigenvalues below this fraction of the largest from zero.
constexpr double kGramResolution = 1e-14;

// W·s is the new block, and W is that times `inverse`, but for the directions that were dropped.
struct Normalization {
  Matrix s, inverse;
};

// W·s is orthonormal as far as the Gram matrix of W can tell, if it knows no eigenvalue below
// `floor`. The columns of s are orthogonal, and grow as the singular values of W fall.
Normalization whitening(SymmetricEigen gram, double floor) {
  Normalization result{gram.vectors, copy(tr(gram.vectors))};
  for (double& value : gram.values) value = std::sqrt(std::max(value, floor));
  scale_rows(result.inverse, gram.values);
  for (double& value : gram.values) value = 1 / value;
  scale_columns(result.s, gram.values);
  return result;
}

// For W₁ = W·first.s with this Gram matrix: the left singular vectors of W whose singular values
// exceed `tolerance`. Two Gram matrices resolve them down to rounding level.
Normalization significant_directions(const Matrix& gram, const Normalization& first,
                                     double tolerance) {
  const SymmetricEigen eigen = symmetric_eigen(gram);
  const Normalization second = whitening(eigen, kGramResolution * std::max(norm(gram), 1.0));
  const Svd parts = svd(whitening(eigen, 0).inverse * first.inverse);
  const auto count = std::ranges::count_if(parts.values, [&](double v) { return v > tolerance; });
  const View kept = columns(parts.u, 0, static_cast<int>(count));
  return {second.s * kept, tr(kept) * second.inverse};
}

// For a nearly orthonormal block. A direction that has lost half its length to the second
// projection was rounding noise inside the span of the basis.
Normalization final_normalization(const Matrix& gram) {
  SymmetricEigen eigen = symmetric_eigen(gram);
  std::erase_if(eigen.values, [](double value) { return value < 0.25; });
  eigen.vectors = copy(columns(eigen.vectors, 0, static_cast<int>(eigen.values.size())));
  return whitening(std::move(eigen), 0);
}

// From the columns x to y = x·scaling·coupling⁻¹, so that x = y·coordinates. Substitution with the
// triangular `coupling` keeps that equation to rounding, which a product with its inverse does not.
struct Pass {
  Matrix scaling, coupling, coordinates;
};

// Gram–Schmidt block by block, on the Gram matrix. `normalize(block, left)` is for a block whose
// Gram matrix is `left` once the earlier ones are taken out; its columns longer than
// `doubtful[block]`, if given, may be noise, and are not taken out of later blocks. `widths` become
// those of the result.
template <class Normalize>
Pass block_by_block(const Matrix& gram, std::vector<int>& widths,
                    const std::vector<double>& doubtful, const Normalize& normalize) {
  const int all = gram.rows();
  const Matrix unit = identity(all);
  Pass pass{Matrix(all, 0), {}, {}};
  Matrix sure(all, 0);
  for (int block = 0, first = 0; block < std::ssize(widths); ++block) {
    const View own = columns(unit, first, widths[block]);
    const Matrix overlap = tr(sure) * columns(gram, first, own.cols), rest = own - sure * overlap;
    const auto [s, inverse] = normalize(block, congruence(rest, gram));
    const int made = sure.cols(), total = made + s.cols();
    sure = resized(sure, all, total);
    for (int j = 0; j < s.cols(); ++j) {
      const View column = columns(s, j, 1);
      if (doubtful.empty() || norm(column) <= doubtful[block])
        assign(sure, 0, made + j, rest * column);
    }
    pass = {resized(pass.scaling, all, total), resized(pass.coupling, total, total),
            resized(pass.coordinates, total, all)};
    assign(pass.scaling, first, made, s);
    assign(pass.coupling, 0, made, overlap * s);
    assign(pass.coupling, made, made, identity(s.cols()));
    assign(pass.coordinates, 0, first, overlap);
    assign(pass.coordinates, made, first, inverse);
    first += own.cols;
    widths[block] = s.cols();
  }
  return pass;
}

// From [Vᵀ; xᵀ]Mx for an orthonormal V: the Gram matrix of x without its part in V, and over its
// `lengths` if there are any.
Matrix gram_of_rest(const Matrix& products, const std::vector<double>& lengths) {
  const int width = products.cols(), k = products.rows() - width;
  const Matrix gram = rows(products, k, width) - outer(tr(rows(products, 0, k)));
  return lengths.empty() ? gram : congruence(diagonal(reciprocals(lengths)), gram);
}

// Columns on their way into the basis.
class Candidates {
 public:
  // `widths` follow the columns that are left, on rank 0.
  Candidates(Block x, std::vector<int>& widths, const Panels& basis, const BlockMap& metric)
      : x_(std::move(x)),
        widths_(widths),
        basis_(basis),
        metric_(metric),
        inside_(basis.cols(), x_.cols()),
        own_(identity(x_.cols())) {}

  const Block& block() const { return x_; }
  Block take() { return std::move(x_); }
  void replace(Block x) { x_ = std::move(x), weighted_.reset(); }
  // Of the columns as they were given, in the basis and the present ones. On rank 0.
  Matrix coordinates() const { return above(inside_, own_); }

  // Takes out the basis from its column `first` on, and returns [Vᵀ; xᵀ]Mx as it was, on all ranks
  // as rank 0 has it.
  Matrix project(int first = 0) {
    Matrix products = agreed(
        x_.comm(), reduced(above(basis_.local_dot(weighted(), first), tr(x_.local) * weighted())));
    const View overlap = rows(products, 0, basis_.cols());
    weighted_.reset();
    basis_.add_product(x_, -1, overlap, first);
    if (rank_of(x_.comm()) == 0) add_product(inside_, 1, overlap, own_);
    return products;
  }

  // Makes the columns orthonormal, block by block, after a projection with these products.
  void normalize(const Matrix& products, const std::vector<double>& lengths,
                 Normalization (*of_block)(const Matrix&)) {
    transform(lengths, [&] {
      return block_by_block(gram_of_rest(products, lengths), widths_, {},
                            [&](int, const Matrix& left) { return of_block(left); });
    });
  }

  void undo_normalization() {
    replace(x_ * agreed(x_.comm(), own_));
    own_ = identity(x_.cols());
  }

  // The same from two Gram matrices of its own. It drops the directions that are below their
  // block's tolerance beside these lengths.
  void deflate(const std::vector<double>& lengths, const std::vector<double>& tolerances) {
    std::vector<Normalization> whitenings;
    Matrix gram = reduced(tr(x_.local) * weighted());
    transform(lengths, [&] {
      gram = gram_of_rest(gram, lengths);
      std::vector<double> floors, doubtful;
      for (int block = 0, at = 0; block < std::ssize(widths_); at += widths_[block++]) {
        const double size = norm(part(gram, at, at, widths_[block], widths_[block]));
        floors.push_back(std::max(kGramResolution * size, kEpsilon * kEpsilon));
        doubtful.push_back(0.01 / std::max(std::sqrt(floors.back()), tolerances[block]));
      }
      return block_by_block(gram, widths_, doubtful, [&](int block, const Matrix& left) {
        return whitenings.emplace_back(whitening(symmetric_eigen(left), floors[block]));
      });
    });
    gram = reduced(tr(x_.local) * weighted());
    transform({}, [&] {
      return block_by_block(gram, widths_, {}, [&](int block, const Matrix& left) {
        return significant_directions(left, whitenings[block], tolerances[block]);
      });
    });
  }

 private:
  // Takes the pass that rank 0 makes for the columns over their `lengths`, if any. M may take a
  // solve, so M x goes along if that costs it under two digits.
  template <class Make>
  void transform(const std::vector<double>& lengths, const Make& make) {
    constexpr double kHarmlessCondition = 100;
    const Matrix packed = from_root(x_.comm(), [&] {
      Pass pass = make();
      const double condition =
          norm(pass.scaling) * norm(pass.coordinates) / std::max(pass.scaling.cols(), 1);
      if (!lengths.empty()) {
        scale_rows(pass.scaling, reciprocals(lengths));
        scale_columns(pass.coordinates, lengths);
      }
      own_ = pass.coordinates * own_;
      if (condition <= kHarmlessCondition) {
        pass.scaling = divide_triangular(std::move(pass.scaling), pass.coupling);
        pass.coupling = identity(pass.coupling.rows());
      }
      return above(above(pass.scaling, pass.coupling),
                   resized(Matrix{{condition}}, 1, pass.coupling.cols()));
    });
    const int width = x_.cols(), kept = packed.cols();
    if (kept == 0 || !(packed(width + kept, 0) <= kHarmlessCondition)) weighted_.reset();
    apply(x_, rows(packed, 0, width), rows(packed, width, kept));
    if (weighted_) apply(*weighted_, rows(packed, 0, width), rows(packed, width, kept));
  }

  const Matrix& weighted() {
    if (metric_ && !weighted_) weighted_ = metric_(x_);
    return metric_ ? weighted_->local : x_.local;
  }

  Matrix reduced(Matrix local) const {
    sum_over_ranks(x_.comm(), local);
    return local;
  }

  static void apply(Block& x, View scaling, View coupling) {
    constexpr int kChunkRows = 1008;
    const bool coupled = !is_identity(coupling);
    for (int row = 0; row < x.local.rows(); row += kChunkRows) {
      Matrix chunk = rows(x.local, row, std::min(kChunkRows, x.local.rows() - row)) * scaling;
      assign(x.local, row, 0, coupled ? divide_triangular(std::move(chunk), coupling) : chunk);
    }
    if (scaling.cols < x.cols()) x = columns(x, 0, scaling.cols);
  }

  Block x_;
  std::vector<int>& widths_;
  const Panels& basis_;
  const BlockMap& metric_;
  std::optional<Block> weighted_;
  Matrix inside_, own_;
};

}  // namespace

OrthonormalBasis::OrthonormalBasis(const Layout& layout, BlockMap metric)
    : columns_(layout), metric_(std::move(metric)) {}

OrthonormalBasis::OrthonormalBasis(Panels columns, BlockMap metric, BlockMap restriction)
    : columns_(std::move(columns)),
      metric_(std::move(metric)),
      restriction_(std::move(restriction)) {}

Block OrthonormalBasis::extend(Block x, double tolerance) {
  if (x.cols() == 0 || size() >= x.layout.size()) return {columns_.layout(), 0};
  const int width = x.cols();
  return extend_blocks(std::move(x), {width}, {tolerance}).columns;
}

// Classical block Gram–Schmidt, twice, with a normalisation between the passes. If all new
// directions are large, Pythagoras gives their Gram matrix, and the second pass shows whether that
// has served (Carson, Lund and Rozložník, SIAM J. Matrix Anal. Appl. 42, 2021).
OrthonormalBasis::Extension OrthonormalBasis::extend_blocks(
    Block given, std::vector<int> widths, std::vector<double> tolerances, int distant,
    const std::function<void(const std::vector<double>&)>& inspect) {
  constexpr double kLargeShare = 1e-3, kNearlyOrthonormal = 0.01;
  const PhaseTimer timer(Phase::orthogonalize);
  const MPI_Comm comm = columns_.layout().comm();
  const int k = size(), width = given.cols();
  if (k >= columns_.layout().size()) std::ranges::fill(tolerances, kInfinity);
  Candidates x(std::move(given), widths, columns_, metric_);
  const Matrix first = x.project(distant);
  if (!all_finite(first)) throw SolveError("a Krylov vector overflowed or is not a number");
  std::vector<double> lengths(width);
  for (int j = 0; j < width; ++j) lengths[j] = std::sqrt(std::max(first(k + j, j), 0.0));
  if (inspect) inspect(lengths);
  const auto project_again = [&] {
    if (restriction_) x.replace(restriction_(x.block()));
    return x.project();
  };

  const double least = std::max(kLargeShare, 2 * std::ranges::max(tolerances));
  const bool large = from_root(comm, [&] {
    return symmetric_eigen(gram_of_rest(first, lengths)).values.back() > least * least;
  });
  Matrix second;
  if (large) {
    x.normalize(first, lengths,
                [](const Matrix& gram) { return whitening(symmetric_eigen(gram), 0); });
    second = project_again();
  } else if (distant > 0) {
    x.project();
  }
  const Matrix orthonormal = above(Matrix(k, width), identity(width));
  if (!large || agreed(comm, !(norm(second - orthonormal) <= kNearlyOrthonormal))) {
    if (large) x.undo_normalization();
    x.deflate(lengths, tolerances);
    if (x.block().cols() > 0) second = project_again();
  }
  if (x.block().cols() > 0) x.normalize(second, {}, final_normalization);
  columns_.append(x.block());
  if (widths.size() > 1) broadcast(comm, widths);
  if (widths.size() == 1) widths = {size() - k};
  return {x.take(), std::move(widths), x.coordinates()};
}

Matrix OrthonormalBasis::coordinates(const Block& x) const {
  return metric_ ? columns_.dot(metric_(x)) : columns_.dot(x);
}

}  // namespace pdre
