// Chandrasekhar's recursion in square-root form (Morf and Kailath, IEEE Trans. Automat. Control 20,
// 1975). If two solutions differ by D Dᵀ and the smaller one is Q, then a step later they differ by
// the same with
//
//     D ← Fᵀ(D − K M) (I + MᵀM)^(−1/2),    M = R⁻ᵀLᵀD,    RᵀR = I + LᵀQ L,    K = Q L R⁻¹.
//
// That holds for Q and its next value, and for Q and Y. What is dropped from a rise is missing in
// all later steps, as is what the doubling drops from the map's own Q.

#include "reduced/increments.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "dense/factor.hpp"

namespace pdre {
namespace {

void add_squares_of_rows(std::vector<double>& squares, const Matrix& z) {
  for (int j = 0; j < z.cols(); ++j) {
    for (int i = 0; i < z.rows(); ++i) squares[i] += z(i, j) * z(i, j);
  }
}

// Drops what is below the rounding of a sum with this diagonal.
Matrix truncated(Matrix part, const std::vector<double>& diagonal) {
  const double size = norm(part), largest = std::ranges::max(diagonal);
  if (!std::isfinite(size * size + largest)) throw Breakdown("the solution overflows");
  // Squares underflow before the factors do.
  if (largest < 1e-280) return part;
  const Matrix gram = outer(tr(part));
  double first = 0;
  for (int j = 0; j < gram.cols(); ++j) first = std::max(first, gram(j, j));
  if (first <= kEpsilon * largest) return Matrix(part.rows(), 0);
  Matrix kept = semidefinite_factor(gram, kEpsilon * std::max(largest / first, 1.0));
  return kept.cols() == part.cols() ? part : part * orthonormal_columns(std::move(kept));
}

}  // namespace

Increments::Increments(FlowMap map, Matrix z0)
    : map_(std::move(map)),
      settled_(z0.rows(), z0.rows()),
      diagonal_(z0.rows()),
      transient_(std::move(z0)),
      inputs_(map_.L),
      gain_(map_.L.rows(), map_.L.cols()) {}

// R⁻¹ gains the factor I − M U⁻¹(Uᵀ + I)⁻¹Mᵀ, where UᵀU = I + MᵀM (Andrews, AIAA J. 6, 1968).
Matrix Increments::carried(const Matrix& difference, bool absorb) {
  if (difference.cols() == 0) return difference;
  const Matrix seen = tr(inputs_) * difference, root = root_of_identity_plus(seen);
  Matrix rest = difference;
  add_product(rest, -1, gain_, seen);
  rest = divide_triangular(std::move(rest), root);
  if (absorb) {
    const Matrix shifted = root + identity(root.rows());
    const Matrix back = divide_triangular(seen, shifted);
    add_product(gain_, 1, difference + rest, tr(back));
    add_product(inputs_, -1, inputs_ * divide_triangular(seen, root), tr(back));
  }
  return map_.F.transposed_times(rest);
}

void Increments::step() {
  Matrix next = steps_ == 0 ? map_.Z : truncated(carried(rise_, true), diagonal_);
  if (steps_ > 1) add_outer(settled_, earlier_rise_);
  steps_ = std::min(steps_ + 1, 2);
  earlier_rise_ = std::exchange(rise_, std::move(next));
  add_squares_of_rows(diagonal_, rise_);
  transient_ = carried(transient_, false);
  std::vector<double> of_y = diagonal_;
  add_squares_of_rows(of_y, transient_);
  transient_ = truncated(std::move(transient_), of_y);
}

// In operations over the square of the size. A thin product runs at half the speed of a square one.
bool Increments::doubling_pays(double steps_left) const {
  const double k = settled_.rows(), reach = map_.L.cols(), cost = map_.Z.cols();
  const double step = 2 * (rise_.cols() + transient_.cols()) * (4 + 10 * reach / k) + 30;
  return steps_left / 2 * step > 2 * k + 8 * (reach + cost);
}

void Increments::double_step(FlowMap twice) {
  map_ = std::move(twice);
  steps_ = 1;
  rise_ = truncated(beside(std::exchange(earlier_rise_, {}), rise_), diagonal_);
  const Matrix z = semidefinite_factor(settled_, kEpsilon), seen = tr(z) * map_.L;
  inputs_ = divide_triangular(map_.L, root_of_identity_plus(seen));
  gain_ = z * (tr(z) * inputs_);
}

Value Increments::value() const {
  Value y(Symmetric::of_sum(settled_, beside(beside(earlier_rise_, rise_), transient_)));
  y.increment = {rise_.cols(), transient_.cols()};
  return y;
}

Matrix Increments::factor() const { return semidefinite_factor(value().whole(), kEpsilon); }

double Increments::trace() const {
  return std::accumulate(diagonal_.begin(), diagonal_.end(), std::pow(norm(transient_), 2));
}

}  // namespace pdre
