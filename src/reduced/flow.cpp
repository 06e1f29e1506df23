#include "reduced/flow.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "dense/factor.hpp"
#include "dense/random.hpp"

namespace pdre {
namespace {

// Rounding errors grow like ‖F‖², so a map is not doubled beyond this. F grows with unstable modes
// that C does not see.
constexpr double kLargestTransition = 300;
// Up to this many repetitions of the longest safe map are cheaper than recentring it.
constexpr double kMostRepetitions = 16;
constexpr int kMostRecentrings = 200;

double spectral_radius(const Matrix& f) {
  constexpr int kSteps = 40;
  Matrix x = pseudo_random(f.rows(), 1, 3);
  double logarithm = 0;
  for (int step = 0; step < 2 * kSteps; ++step) {
    x = f * x;
    const double growth = norm(x);
    if (growth < 1e-100) return 0;
    scale(x, 1 / growth);
    if (step >= kSteps) logarithm += std::log(growth);
  }
  return std::exp(logarithm / kSteps);
}

// The hump of a non-normal F passes by itself, and short strides would not make it any lower.
bool is_tame(const Matrix& f) {
  const double size = norm(f);
  return size <= kLargestTransition + std::sqrt(f.rows()) ||
         (size < 1e100 && spectral_radius(f) < 10);
}

// A map for Y − centre. Its F is the closed loop at the centre, which is stable once the feedback
// has caught the unstable modes. Q is indefinite, so nothing is factored.
struct CentredMap {
  Matrix F, G, Q;

  CentredMap(const FlowMap& map, const Matrix& centre) : G(outer(map.L)) {
    const Matrix loop = identity(G.rows()) + G * centre;
    F = solve_linear(loop, map.F.whole());
    G = solve_linear(loop, G);
    Q = outer(map.Z) + map.F.transposed_times(centre) * F - centre;
  }

  void double_interval() {
    const Matrix loop = identity(G.rows()) + G * Q, nf = solve_linear(loop, F);
    G = G + F * solve_linear(loop, G) * tr(F);
    Q = Q + tr(F) * Q * nf;
    F = F * nf;
    symmetrize(G);
    symmetrize(Q);
  }
};

// Applies the map as many of `repetitions` times as one centre allows, and counts them off.
Matrix repeat_about_centre(const FlowMap& map, const Matrix& z, double& repetitions) {
  const Matrix centre = outer(z);
  CentredMap centred(map, centre);
  double done = 1;
  for (; 2 * done <= repetitions; done *= 2) {
    CentredMap next = centred;
    next.double_interval();
    const bool cancels = !(norm(centre + next.Q) >= 1e-2 * norm(centre));
    if (cancels || !is_tame(next.F)) break;
    centred = std::move(next);
  }
  repetitions -= done;
  return graded_factor(centre + centred.Q, 16 * kEpsilon);
}

}  // namespace

Flow::Flow(const ReducedEquation& equation, double step, Truncation truncation, bool any_duration, int extra_halvings)
    : equation_(equation), truncation_(truncation), unit_(step) {
  const double longest = std::ldexp(std::min(longest_short_interval(equation), step), -extra_halvings);
  for (; unit_ > longest; unit_ /= 2) ++step_level_;
  if (step_level_ > 900) throw Breakdown("the horizon is too long for the rates of the model");
  lowest_kept_level_ = any_duration ? 0 : step_level_;
  levels_[0] = short_flow(equation, unit_, truncation);
}

// Doubles up to the level. False if F grows too much on the way.
bool Flow::reach(int level) {
  while (levels_.rbegin()->first < level && !growth_ends_doubling_) {
    const int top = levels_.rbegin()->first;
    FlowMap next = doubled(levels_[top], truncation_);
    const Matrix transition = next.F.whole();
    growth_ends_doubling_ = !is_tame(transition);
    amplification_ = std::max(amplification_, std::pow(norm(transition), 2) / transition.rows());
    if (growth_ends_doubling_) break;
    if (top < lowest_kept_level_) levels_.erase(top);
    levels_[top + 1] = std::move(next);
  }
  return levels_.rbegin()->first >= level;
}

Matrix Flow::apply(const FlowMap& map, const Matrix& z) {
  Matrix image = image_of(map, z, truncation_);
  ++operations_;
  // What G loses comes back multiplied by Y on both sides.
  amplification_ = std::max(amplification_, std::pow(norm(image) * norm(map.L), 2));
  return image;
}

// An unstable mode that is barely observed starts below the rounding level of Y, and grows from
// there.
double Flow::amplification(double duration) const {
  const auto& [level, map] = *levels_.rbegin();
  const double repetitions = std::max(1.0, duration / std::ldexp(unit_, level));
  return std::max(amplification_, std::pow(spectral_radius(map.F.whole()), 2 * repetitions));
}

// `units` is a whole number, held as a double because it may exceed every integer type.
Matrix Flow::advance_units(Matrix z, double units) {
  int recentrings = 0;
  while (units >= 1) {
    const int level = reach(std::ilogb(units)) ? std::ilogb(units) : levels_.rbegin()->first;
    const double stride = std::ldexp(1.0, level), repetitions = std::floor(units / stride);
    double left = repetitions - 1;
    z = apply(levels_.at(level), z);
    if (left > kMostRepetitions) {
      if (++recentrings > kMostRecentrings) throw Breakdown("the solution does not settle");
      const double before = left;
      z = repeat_about_centre(levels_.at(level), z, left);
      operations_ += 2 * (1 + std::log2(std::max(before - left, 1.0)));
    }
    units = left * stride + std::fmod(units, stride);
  }
  return z;
}

Matrix Flow::advance(Matrix z, long count) {
  return advance_units(std::move(z), std::ldexp(static_cast<double>(count), step_level_));
}

void Flow::keep_multiples_of(long count) {
  lowest_kept_level_ = step_level_ + std::ilogb(static_cast<double>(count));
  levels_.erase(levels_.begin(),
                levels_.lower_bound(std::min(lowest_kept_level_, levels_.rbegin()->first)));
}

Matrix Flow::advance_by(Matrix z, double duration) {
  const double units = std::floor(duration / unit_), rest = duration - units * unit_;
  if (rest > kEpsilon * duration) z = apply(short_flow(equation_, rest, truncation_), z);
  return advance_units(std::move(z), units);
}

}  // namespace pdre
