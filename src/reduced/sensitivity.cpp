// The inputs are optimal, so the derivative is 2∫ p uᵀ along the optimal motion x, with the costate
// p = Y x and the input u = −Bᵀp − direct·x.

#include "reduced/sensitivity.hpp"

#include <cmath>

#include "dense/factor.hpp"
#include "reduced/flow_map.hpp"
#include "reduced/game.hpp"

namespace pdre {
namespace {

// Each column of `motion` is an x above its p, times the root of the time that it stands for.
Matrix integral(const ReducedEquation& equation, const Matrix& motion) {
  const int k = equation.size();
  const View x = rows(motion, 0, k), p = rows(motion, k, k);
  Matrix inputs = tr(equation.B) * p;
  if (equation.direct.rows() > 0) add_product(inputs, 1, equation.direct, x);
  return -2 * View(p * tr(inputs));
}

// G x.
Matrix reached(const FlowMap& map, View x) {
  Matrix result = map.L * (tr(map.L) * x);
  if (map.Lw.cols() > 0) add_product(result, -1, map.Lw, tr(map.Lw) * x);
  return result;
}

// The x with x + G z zᵀx = b.
Matrix closed_loop_state(const FlowMap& map, const Matrix& z, const Matrix& b) {
  const Matrix scaled = divide_triangular(z, root_of_loop(map, z));
  return b - reached(map, scaled * (tr(scaled) * b));
}

// The Gramian of the closed loop is the limit of a Lyapunov equation.
Matrix steady_motion(const ReducedEquation& equation, const Matrix& y, const Matrix& x0) {
  Matrix loop = equation.A - equation.B * tr(y * equation.B);
  if (const Matrix& w = equation.disturbance; w.cols() > 0) add_product(loop, 1, w, tr(y * w));
  const Matrix none(equation.size(), 0);
  const Matrix x = limit_from_zero({copy(tr(loop)), none, copy(tr(x0)), none});
  return above(x, y * x);
}

// The motion on an interval follows from x at its start and p at its end, and so do those of its
// halves. The integral needs only the sum of their squares over all intervals of one length, whose
// factor stays narrow. So the doubling is undone, down to intervals in which nothing moves.
Matrix finite_motion(const ReducedEquation& equation, double horizon, const Matrix& x0) {
  // The midpoint rule errs by the square of the last interval's share of the fastest time.
  constexpr int kExtraHalvings = 14;
  constexpr double kMostEntries = 0x1p27;
  const int k = equation.size();
  const double fastest = std::min(longest_short_interval(equation),
                                  1 / (std::pow(norm(tr(equation.Z0) * equation.B), 2) + 1e-300));
  int level = std::ilogb(std::min(fastest / horizon, 1.0)) - kExtraHalvings;
  const double shortest = std::ldexp(horizon, level);
  std::vector<FlowMap> maps{short_flow(equation, shortest, Truncation::careful)};
  // As in Flow, no map is longer than an eighth of the horizon.
  for (; level < -3; ++level) {
    FlowMap next = doubled(maps.back(), Truncation::careful);
    if (!grows_little(next.F.whole())) break;
    maps.push_back(std::move(next));
  }
  const double count = std::ldexp(1.0, -level);
  if (count * k * k > kMostEntries)
    throw Breakdown("the horizon is too long for the unstable modes. Take an infinite one");

  std::vector<Matrix> costs{equation.Z0};
  while (std::ssize(costs) < static_cast<long>(count))
    costs.push_back(image_of(maps.back(), costs.back(), Truncation::careful));
  Matrix ends(2 * k, static_cast<int>(count)), x = x0;
  for (int i = 0; i < ends.cols(); ++i, costs.pop_back()) {
    const Matrix& z = costs.back();
    assign(ends, 0, i, x);
    x = closed_loop_state(maps.back(), z, maps.back().F.times(x));
    assign(ends, k, i, z * (tr(z) * x));
  }

  for (maps.pop_back();; maps.pop_back()) {
    const FlowMap& half = maps.back();
    ends = compress_graded_factor(std::move(ends));
    const View first = rows(ends, 0, k), last = rows(ends, k, k);
    const Matrix carried = half.F.transposed_times(last);
    x = closed_loop_state(half, half.Z, half.F.times(first) - reached(half, carried));
    const Matrix p = half.Z * (tr(half.Z) * x) + carried;
    if (maps.size() == 1) return std::sqrt(2 * shortest) * above(x, p);
    ends = beside(above(first, p), above(x, last));
  }
}

}  // namespace

Matrix input_sensitivity(const ReducedEquation& equation, double horizon, const Matrix& last,
                         const Matrix& x0) {
  const double size = norm(x0);
  if (size == 0) return {equation.size(), equation.B.cols()};
  const Matrix unit = (1 / size) * View(x0);
  return size * size *
         View(integral(equation, std::isinf(horizon) ? steady_motion(equation, last, unit)
                                                     : finite_motion(equation, horizon, unit)));
}

}  // namespace pdre
