#pragma once

#include "reduced/flow.hpp"
#include "reduced/increments.hpp"

namespace pdre {

/// A solution of a Flow after given numbers of its steps. It goes by the Flow's own maps while Y
/// has a low rank, and then by Increments, in strides that double as the later gaps allow.
class Trajectory {
 public:
  /// The counts ascend. Increments begin once all later counts are multiples of `least_stride`.
  /// The flow must outlive it.
  Trajectory(Flow& flow, Matrix z0, std::vector<long> counts, double least_stride);

  /// Y at the next count.
  Value next();
  /// Passes over so many counts.
  void skip(int count) { index_ += count; }
  /// A factor of the last Y.
  Matrix factor() const { return increments_ ? increments_->factor() : z_; }
  /// That of the Increments, if there have been any.
  double amplification() const { return amplification_; }

 private:
  bool stride_to(long count, long grain);

  Flow& flow_;
  Matrix z0_, z_;
  std::vector<long> counts_;
  /// For each count, the largest power of two that divides all later gaps.
  std::vector<long> grains_;
  double least_stride_;
  std::size_t index_ = 0;
  std::optional<Increments> increments_;
  long reached_ = 0, stride_ = 0;
  long longest_stride_;
  double amplification_ = 1;
};

}  // namespace pdre
