#include "reduced/trajectory.hpp"

#include <algorithm>
#include <utility>

namespace pdre {
namespace {

// A longer way to one count is quicker by the Flow.
constexpr long kMostStrides = 16;

long lowest_bit(long count) { return count & -count; }

}  // namespace

Trajectory::Trajectory(Flow& flow, Matrix z0, std::vector<long> counts, double least_stride)
    : flow_(flow),
      z0_(std::move(z0)),
      z_(z0_),
      counts_(std::move(counts)),
      grains_(counts_.size(), 1L << 61),
      least_stride_(least_stride),
      longest_stride_(std::max(counts_.back() / Flow::kLeastStrides, 1L)) {
  for (auto i = std::ssize(counts_) - 1; i > 0; --i)
    grains_[i - 1] = lowest_bit(grains_[i] | (counts_[i] - counts_[i - 1]));
}

bool Trajectory::stride_to(long count, long grain) {
  Increments& increments = increments_.value();
  while (reached_ < count) {
    const long longest = std::min(grain, longest_stride_), left = count - reached_;
    if (left / longest > kMostStrides) return false;
    if (2 * stride_ <= longest && left % (2 * stride_) == 0 &&
        increments.doubling_pays(static_cast<double>(counts_.back() - reached_) / stride_)) {
      if (increments.double_step())
        stride_ *= 2;
      else
        longest_stride_ = stride_;
      continue;
    }
    increments.step();
    reached_ += stride_;
    amplification_ = increments.amplification();
  }
  return true;
}

Value Trajectory::next() {
  const long count = counts_.at(index_), grain = grains_[index_++],
             common = lowest_bit(count | grain);
  if (stride_ == 0 && count > 0 && count / common <= kMostStrides && common >= least_stride_) {
    if (const FlowMap* map = flow_.map_for_increments(common)) {
      increments_.emplace(*map, z0_);
      stride_ = common;
      reached_ = 0;
    }
  }
  if (increments_ && stride_to(count, grain)) return increments_->take_value();
  // One map leads from the start to a power of two.
  const bool anew = count == lowest_bit(count) && count > 2 * reached_;
  z_ = anew ? flow_.advance(z0_, count) : flow_.advance(factor(), count - reached_);
  increments_.reset();
  reached_ = count;
  flow_.keep_multiples_of(common);
  return Symmetric::of_factor(z_);
}

}  // namespace pdre
