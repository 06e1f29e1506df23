#include "reduced/flow.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "dense/factor.hpp"

namespace pdre {
namespace {

// Up to this many repetitions of the longest safe map are cheaper than recentring it.
constexpr double kMostRepetitions = 16;
constexpr int kMostRecentrings = 200;

}  // namespace

Flow::Flow(const ReducedEquation& equation, double step, Truncation truncation, bool any_duration,
           int extra_halvings)
    : equation_(equation), truncation_(truncation), unit_(step) {
  const double longest =
      std::ldexp(std::min(longest_short_interval(equation), step), -extra_halvings);
  for (; unit_ > longest; unit_ /= 2) ++step_level_;
  if (step_level_ > 900) throw Breakdown("the horizon is too long for the rates of the model");
  lowest_kept_level_ = any_duration ? 0 : step_level_;
  levels_[0] = short_flow(equation, unit_, truncation);
}

Flow::Flow(const ReducedEquation& equation, double step, Truncation truncation, FlowMap map,
           int halvings)
    : equation_(equation),
      truncation_(truncation),
      unit_(std::ldexp(step, -halvings)),
      step_level_(halvings) {
  levels_[0] = std::move(map);
}

Flow::Flow(FlowMap step, Truncation truncation) : Flow({}, 1, truncation, std::move(step), 0) {}

void Flow::limit_strides(double horizon) {
  highest_level_ = std::ilogb(std::max(horizon / kLeastStrides / unit_, 1.0));
}

// Doubles up to the level. False if F grows too much on the way.
bool Flow::reach(int level) {
  while (levels_.rbegin()->first < level && !growth_ends_doubling_) {
    const int top = levels_.rbegin()->first;
    FlowMap next = doubled(levels_[top], truncation_);
    const Matrix transition = next.F.whole();
    growth_ends_doubling_ = !grows_little(transition);
    amplification_ = std::max(amplification_, std::pow(norm(transition), 2) / transition.rows());
    if (growth_ends_doubling_) break;
    if (top < lowest_kept_level_ && top != remembered_level_) levels_.erase(top);
    levels_[top + 1] = std::move(next);
  }
  return levels_.rbegin()->first >= level;
}

const FlowMap* Flow::map_at(int level) {
  return level <= highest_level_ && reach(level) ? &levels_.at(level) : nullptr;
}

// A thin factor changes as a whole, and careful truncation leaves increments too wide to gain.
// The recursion is for a semidefinite G.
bool Flow::allows_increments() const {
  return truncation_ == Truncation::fast && equation_.needed_on.cols() == 0 &&
         equation_.disturbance.cols() == 0;
}

const FlowMap* Flow::map_for_increments(long count) {
  if (!allows_increments()) return nullptr;
  return map_at(step_level_ + std::ilogb(static_cast<double>(count)));
}

const Matrix* Flow::reached_within(double duration) {
  const FlowMap* map = map_at(std::max(std::ilogb(duration / unit_), 0));
  return map != nullptr && map->Lw.cols() == 0 ? &map->L : nullptr;
}

// What G loses comes back multiplied by Y on both sides.
Matrix Flow::apply(const FlowMap& map, const Matrix& z) {
  Matrix image = image_of(map, z, truncation_);
  ++operations_;
  amplification_ =
      std::max(amplification_, std::pow(norm(image) * std::hypot(norm(map.L), norm(map.Lw)), 2));
  return image;
}

// An unstable mode that is barely observed starts below the rounding level of Y, and grows from
// there.
double Flow::amplification(double duration) const {
  if (duration == 0) return amplification_;
  const auto& [level, map] = *levels_.rbegin();
  const double repetitions = std::max(1.0, duration / std::ldexp(unit_, level));
  return std::max(amplification_, std::pow(spectral_radius(map.F.whole()), 2 * repetitions));
}

// `units` is a whole number, held as a double because it may exceed every integer type.
Matrix Flow::advance_units(Matrix z, double units) {
  int recentrings = 0;
  while (units >= 1) {
    const int wanted = std::min(std::ilogb(units), highest_level_);
    const int level = reach(wanted) ? wanted : levels_.rbegin()->first;
    const double stride = std::ldexp(1.0, level), repetitions = std::floor(units / stride);
    double left = repetitions - 1;
    z = apply(levels_.at(level), z);
    if (left > kMostRepetitions) {
      const double before = left;
      if (centred_) left -= centred_->advance(z, left);
      // A centre that no longer takes most of the way has had its day.
      if (left > before / 2 && left > kMostRepetitions) {
        if (++recentrings > kMostRecentrings) throw Breakdown("the solution does not settle");
        operations_ = operations();
        left -= centred_.emplace(levels_.at(level), z).advance(z, left);
      }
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
  const int lowest = std::min(lowest_kept_level_, levels_.rbegin()->first);
  std::erase_if(levels_, [&](const auto& level) {
    return level.first < lowest && level.first != remembered_level_;
  });
}

std::pair<const FlowMap*, double> Flow::remembered() const {
  const auto level = levels_.find(std::min(remembered_level_, levels_.rbegin()->first));
  if (level == levels_.end()) return {};
  return {&level->second, std::ldexp(unit_, level->first)};
}

Matrix Flow::advance_by(Matrix z, double duration) {
  const double units = std::floor(duration / unit_), rest = duration - units * unit_;
  if (rest > kEpsilon * duration) z = apply(short_flow(equation_, rest, truncation_), z);
  return advance_units(std::move(z), units);
}

}  // namespace pdre
