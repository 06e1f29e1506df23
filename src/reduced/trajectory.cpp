#include "reduced/trajectory.hpp"

#include <algorithm>
#include <utility>

namespace pdre {
namespace {

long lowest_bit(long count) { return count & -count; }

}  // namespace

Trajectory::Trajectory(Flow& flow, Matrix z0, std::vector<long> counts)
    : flow_(flow),
      z0_(std::move(z0)),
      counts_(std::move(counts)),
      grains_(counts_.size()),
      z_(z0_) {
  long bits = 1L << 61;
  for (auto i = std::ssize(counts_) - 1; i >= 0; --i) grains_[i] = lowest_bit(bits |= counts_[i]);
}

// The first step costs nothing, so a long gap is crossed by beginning again. A map that grows too
// much to be doubled is left to the Flow.
bool Trajectory::stride_towards(long count, long grain) {
  if (!increments_ || (count >= 4 * reached_ && count <= 2 * grain)) {
    const FlowMap* map = flow_.map_for_increments(grain);
    if (map == nullptr) return false;
    increments_.emplace(*map, z0_);
    stride_ = grain;
    reached_ = 0;
  }
  if (reached_ + stride_ > count) return false;
  if (increments_->can_double() && reached_ % (2 * stride_) == 0 &&
      reached_ + 2 * stride_ <= count &&
      increments_->doubling_pays(static_cast<double>(counts_.back() - reached_) / stride_)) {
    if (const FlowMap* twice = flow_.map_for_increments(2 * stride_)) {
      increments_->double_step(*twice);
      stride_ *= 2;
    } else if (count - reached_ > 8 * stride_) {
      return false;
    }
  }
  increments_->step();
  reached_ += stride_;
  return true;
}

Matrix Trajectory::factor() const { return z_ ? *z_ : increments_.value().factor(); }

Value Trajectory::next() {
  const long count = counts_.at(index_), before = std::exchange(count_, count);
  const long grain = lowest_bit(count | counts_[std::min(index_ + 1, counts_.size() - 1)]);
  while (reached_ < count && goes_by_increments(before) && stride_towards(count, grain)) {
    z_.reset();
    flow_.note_image(increments_->trace(), increments_->map());
  }
  if (const long from = z_ ? before : reached_; from < count)
    z_ = flow_.advance(factor(), count - from);
  flow_.keep_multiples_of(goes_by_increments(count) ? std::min(grains_[index_], stride_)
                                                    : grains_[index_]);
  ++index_;
  if (z_) return Symmetric::of_factor(*z_);
  Value y = increments_.value().value();
  if (before != count - stride_) y.increment.reset();
  return y;
}

}  // namespace pdre
