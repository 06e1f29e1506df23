#pragma once

#include "reduced/flow.hpp"
#include "reduced/increments.hpp"

namespace pdre {

/// A solution of a Flow after given numbers of its steps. It goes by Increments, in strides that
/// double as the gaps allow, and by the Flow's own maps to what lies between strides.
class Trajectory {
 public:
  /// The counts ascend. The flow must outlive it.
  Trajectory(Flow& flow, Matrix z0, std::vector<long> counts);

  /// Y at the next count.
  Value next();
  /// Passes over so many counts.
  void skip(int count) { index_ += count; }
  /// A factor of the last Y.
  Matrix factor() const;

 private:
  /// False once they have fallen a stride behind this count.
  bool goes_by_increments(long count) const { return count < reached_ + stride_; }
  bool stride_towards(long count, long grain);

  Flow& flow_;
  Matrix z0_;
  std::vector<long> counts_;
  /// For each count, the largest power of two that divides it and all later ones.
  std::vector<long> grains_;
  std::size_t index_ = 0;
  std::optional<Matrix> z_;  ///< At the last count, unless the increments are there.
  long count_ = 0;
  std::optional<Increments> increments_;
  long stride_ = 1, reached_ = 0;  ///< Of the increments.
};

}  // namespace pdre
