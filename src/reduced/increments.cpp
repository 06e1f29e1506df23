// Chandrasekhar's recursion in square-root form (Morf and Kailath, IEEE Trans. Automat. Control 20,
// 1975). If two solutions differ by D Dᵀ and the smaller one is Q, then a step later they differ by
// the same with
//
//     D ← Fᵀ(D − K M) (I + MᵀM)^(−1/2),    M = R⁻ᵀLᵀD,    RᵀR = I + LᵀQ L,    K = Q L R⁻¹.
//
// That holds for Q and its next value, and for Q and Y. So differences from Q have a FlowMap of
// their own, with the closed loop (I − L R⁻¹Kᵀ)F, the inputs L R⁻¹ and the next rise for Z, which
// is cheap to double. What is dropped from a rise is missing in all later steps, as is what the
// doubling drops from the map's own Q.

#include "reduced/increments.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "dense/factor.hpp"
#include "dense/random.hpp"

namespace pdre {
namespace {

constexpr int kProbes = 4;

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
  return largest < 1e-280 ? part : pdre::truncated(std::move(part), largest);
}

}  // namespace

Increments::Increments(FlowMap map, Matrix z0)
    : map_(std::move(map)),
      inputs_(map_.L),
      gain_(inputs_.rows(), inputs_.cols()),
      settled_(z0.rows(), z0.rows()),
      diagonal_(z0.rows()),
      transient_(std::move(z0)),
      probe_(pseudo_random(settled_.rows(), kProbes, 5)) {
  scale(probe_, 1 / norm(probe_));
}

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

// A mode that is barely observed starts below the rounding level of Y, and grows from there. It has
// one part in as many of the probe as there are states, until the other modes are gone.
// What G loses comes back multiplied by Y on both sides.
void Increments::step() {
  add_product(probe_, -1, gain_, tr(inputs_) * probe_);
  probe_ = map_.F.transposed_times(probe_);
  const double size = norm(probe_);
  if (std::isnormal(size)) scale(probe_, 1 / size);
  growth_ *= size * size;
  regrowth_ = std::max(regrowth_ * size * size, 1.0);

  add_squares_of_rows(diagonal_, map_.Z);
  transient_ = carried(transient_, false);
  std::vector<double> of_y = diagonal_;
  add_squares_of_rows(of_y, transient_);
  transient_ = truncated(std::move(transient_), of_y);
  rises_ = beside(rises_, map_.Z);
  map_.Z = truncated(carried(map_.Z, true), diagonal_);

  largest_reach_ = std::max(largest_reach_, std::pow(norm(map_.L), 2));
  amplification_ = std::max({amplification_, (growth_ - 1) * settled_.rows(), regrowth_,
                             largest_reach_ * std::accumulate(of_y.begin(), of_y.end(), 0.0)});
}

// In operations over the square of the size. A thin product runs at half the speed of a square one.
bool Increments::doubling_pays(double steps_left) const {
  const double k = settled_.rows(), reach = map_.L.cols(), rise = map_.Z.cols();
  const double step = 2 * (rise + transient_.cols() + 1) * (4 + 10 * reach / k) + 30;
  return steps_left / 2 * step > 2 * k + 12 * (reach + rise);
}

bool Increments::double_step() {
  add_product(map_.F.offset, -1, inputs_, tr(map_.F.transposed_times(gain_)));
  map_.L = inputs_;
  FlowMap twice = doubled(map_, Truncation::fast);
  const Matrix transition = twice.F.whole();
  amplification_ = std::max(amplification_, std::pow(norm(transition), 2) / transition.rows());
  const bool usable = grows_little(transition);
  if (usable) map_ = {std::move(twice.F), std::move(twice.L), truncated(twice.Z, diagonal_)};
  inputs_ = map_.L;
  gain_ = Matrix(inputs_.rows(), inputs_.cols());
  return usable;
}

Value Increments::take_value() {
  Value y(Symmetric::of_sum(settled_, beside(rises_, transient_)));
  y.increment = {rises_.cols(), transient_.cols()};
  add_outer(settled_, std::exchange(rises_, {}));
  return y;
}

Matrix Increments::factor() const {
  return semidefinite_factor(settled_ + outer(beside(rises_, transient_)), kEpsilon);
}

}  // namespace pdre
