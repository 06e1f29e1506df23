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
constexpr double kHighestHump = 1e12;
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
         (size < kHighestHump && spectral_radius(f) < 10);
}

// A map for Y − centre. Its F is the closed loop at the centre, which is stable once the feedback
// has caught the unstable modes. Q is indefinite, so nothing is factored.
struct CentredMap {
  Matrix F, G, Q;

  CentredMap(const FlowMap& map, const Matrix& centre) : G(outer(map.L)) {
    const Matrix loop = identity(G.rows()) + G * centre;
    F = solve_linear(loop, map.F);
    G = solve_linear(loop, G);
    Q = outer(map.Z) + tr(map.F) * centre * F - centre;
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
  return semidefinite_factor(centre + centred.Q, 16 * kEpsilon);
}

// The step of which all times are whole multiples from `start`, or 0 if there is none.
double common_step(double start, const std::vector<double>& times) {
  double shortest = kInfinity, previous = start;
  for (const double time : times) {
    if (time > previous) shortest = std::min(shortest, time - previous);
    previous = time;
  }
  const double span = times.back() - start, count = std::round(span / shortest);
  if (!(count >= 1 && count < 1e14)) return 0;
  const double step = span / count;
  const bool all_on_grid = std::all_of(times.begin(), times.end(), [&](double time) {
    return std::abs(std::remainder(time - start, step)) <= 8 * kEpsilon * time;
  });
  return all_on_grid ? step : 0;
}

}  // namespace

Flow::Flow(const ReducedEquation& equation, double step, Truncation truncation, bool any_duration)
    : equation_(equation), truncation_(truncation), unit_(step) {
  const double longest = longest_short_interval(equation);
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
    growth_ends_doubling_ = !is_tame(next.F);
    amplification_ = std::max(amplification_, std::pow(norm(next.F), 2) / next.F.rows());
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
  return std::max(amplification_, std::pow(spectral_radius(map.F), 2 * repetitions));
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

ExactIntegrator::ExactIntegrator(const ReducedEquation& equation, double start, Matrix z,
                                 std::vector<double> times, Truncation truncation)
    : times_(std::move(times)), now_(start), z_(std::move(z)) {
  if (times_.empty() || times_.back() <= start || equation.size() == 0) return;
  step_ = common_step(start, times_);
  flow_.emplace(equation, step_ > 0 ? step_ : times_.back() - start, truncation, step_ == 0);
  if (step_ == 0) return;
  later_grain_.assign(times_.size(), 1L << 60);
  for (std::size_t i = times_.size() - 1; i > 0; --i) {
    const long counts = later_grain_[i] | std::lround((times_[i] - times_[i - 1]) / step_);
    later_grain_[i - 1] = counts & -counts;
  }
}

const Matrix& ExactIntegrator::next() {
  const double time = times_.at(index_++), duration = time - std::exchange(now_, time);
  if (flow_) {
    z_ = step_ > 0 ? flow_->advance(std::move(z_), std::lround(duration / step_))
                   : flow_->advance_by(std::move(z_), duration);
    if (step_ > 0) flow_->keep_multiples_of(later_grain_[index_ - 1]);
  }
  return z_;
}

void integrate_exactly(const ReducedEquation& equation, double start, Matrix z,
                       const std::vector<double>& times,
                       const std::function<void(int, const Matrix&)>& visit) {
  ExactIntegrator integrator(equation, start, std::move(z), times);
  for (int i = 0; i < static_cast<int>(times.size()); ++i) visit(i, integrator.next());
}

}  // namespace pdre
