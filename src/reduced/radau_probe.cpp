// u' = Fᵀu + source, from zero. The source keeps every mode in u, as CᵀC keeps it in Y.

#include "reduced/radau_probe.hpp"

#include <algorithm>
#include <cmath>

#include "dense/random.hpp"
#include "dense/sylvester.hpp"
#include "reduced/radau_method.hpp"

namespace pdre {
namespace {

constexpr int kStages = RadauMethod::kStages;
// Of what the source adds over the horizon. Modes a thousand times faster need no steps of their
// own until they have grown.
constexpr double kLeastSize = 1e-3;

}  // namespace

RadauProbe::RadauProbe(int size, double horizon)
    : horizon_(horizon), source_(pseudo_random(size, 1, 21)), u_(size, 1) {
  if (size > 0) scale(source_, 1 / (norm(source_) * horizon));
}

void RadauProbe::rotate(View q) {
  source_ = tr(q) * source_;
  u_ = tr(q) * u_;
}

std::optional<double> RadauProbe::try_step(double length, const std::vector<Matrix>& loops,
                                           const Matrix& triangle, double rtol,
                                           double contraction) {
  const RadauMethod& method = RadauMethod::get();
  const Matrix shifts = (1 / length) * View(method.blocks);
  Matrix stages(u_.rows(), kStages);
  const auto slope = [&](int i, View stage) { return tr(loops[i]) * (u_ + stage) + source_; };
  const double allowed = rtol * std::max(norm(u_), kLeastSize);
  for (double most = kInfinity;; most *= contraction) {
    Matrix residual = (-1 / length) * View(stages * method.slopes);
    for (int i = 0; i < kStages; ++i)
      assign(residual, 0, i, columns(residual, i, 1) + slope(i, columns(stages, i, 1)));
    const Matrix change =
        solve_sylvester(tr(triangle), shifts, residual * method.split) * method.join;
    add_scaled(stages, 1, change);
    if (norm(change) <= allowed) break;
    if (most == kInfinity) most = norm(change);
    if (!(norm(change) <= most && std::isfinite(most))) return std::nullopt;
  }
  const Matrix defect = (1 / length) * View(stages * method.test_slope) -
                        slope(kStages, stages * method.weights(RadauMethod::kTestPoint));
  const double ratio =
      norm(
          solve_sylvester(tr(triangle), Matrix{{1 / (RadauMethod::kTestPoint * length)}}, defect)) /
      allowed;
  if (!(ratio <= 1)) return ratio;
  const double fed = norm(u_) + length / horizon_;
  add_scaled(u_, 1, columns(stages, kStages - 1, 1));
  rise_ = std::max(rise_ * norm(u_) / fed, 1.0);
  // What has grown must not hide what grows next.
  scale(u_, 1 / std::max(norm(u_), 1.0));
  return ratio;
}

}  // namespace pdre
