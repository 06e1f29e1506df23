#include "reduced/centred_flow.hpp"

#include <algorithm>
#include <cmath>

#include "dense/factor.hpp"

namespace pdre {
namespace {

// A sum that is smaller than its terms by this factor has lost two digits.
constexpr double kCancellation = 1e-2;

}  // namespace

CentredFlow::CentredFlow(const FlowMap& map, const Matrix& z) : centre_(outer(z)) {
  const Matrix g = map.Lw.cols() > 0 ? outer(map.L) - outer(map.Lw) : outer(map.L);
  const Matrix loop = identity(g.rows()) + g * centre_;
  const Matrix f = solve_linear(loop, map.F.whole());
  levels_.push_back(
      {f, solve_linear(loop, g), outer(map.Z) + map.F.transposed_times(centre_) * f - centre_});
}

void CentredFlow::double_top() {
  const auto& [f, g, q] = levels_.back();
  const Matrix loop = identity(g.rows()) + g * q, nf = solve_linear(loop, f);
  Map twice{f * nf, g + f * solve_linear(loop, g) * tr(f), q + tr(f) * q * nf};
  symmetrize(twice.G);
  symmetrize(twice.Q);
  operations_ += 2;
  complete_ = !(norm(centre_ + twice.Q) >= kCancellation * norm(centre_)) || !grows_little(twice.F);
  if (!complete_) levels_.push_back(std::move(twice));
}

double CentredFlow::advance(Matrix& z, double most) {
  // Once F has vanished, doubling changes nothing more.
  const auto at_rest = [&] { return norm(levels_.back().F) < kEpsilon * kEpsilon; };
  while (std::ssize(levels_) <= std::ilogb(most) && !complete_ && !at_rest()) double_top();
  const int level = std::min<int>(std::ilogb(most), std::ssize(levels_) - 1);
  const auto& [f, g, q] = levels_[level];
  const Matrix offset = outer(z) - centre_;
  Matrix y = centre_ + q + tr(f) * offset * solve_linear(identity(g.rows()) + g * offset, f);
  symmetrize(y);
  ++operations_;
  if (!(norm(y) >= kCancellation * norm(centre_))) return 0;
  z = graded_factor(y, 16 * kEpsilon);
  return level + 1 == std::ssize(levels_) && at_rest() ? most : std::ldexp(1.0, level);
}

}  // namespace pdre
