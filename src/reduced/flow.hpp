#pragma once

#include <cmath>
#include <map>
#include <optional>

#include "reduced/centred_flow.hpp"
#include "reduced/flow_map.hpp"

namespace pdre {

/// The exact solution operator of a ReducedEquation over one step and its multiples. It acts on
/// factors, Y = Z Zᵀ, so Y stays semidefinite. It throws Breakdown if Y overflows.
class Flow {
 public:
  /// Without `any_duration` only whole steps can be taken, and less memory is held.
  Flow(const ReducedEquation& equation, double step, Truncation truncation = Truncation::careful,
       bool any_duration = false, int extra_halvings = 0);
  /// The same, given the map over a step that has been halved so many times.
  Flow(const ReducedEquation& equation, double step, Truncation truncation, FlowMap map,
       int halvings);
  /// The powers of this map, which is one step of length 1.
  Flow(FlowMap step, Truncation truncation);

  /// The samples of a solve have checked the maps over this part of its horizon, and a longer one
  /// may have lost its digits to a transient of a non-normal model.
  static constexpr long kLeastStrides = 8;
  void limit_strides(double horizon);

  /// The factor of Y(t + count·step) from that of Y(t), in about log₂(count) operations.
  Matrix advance(Matrix z, long count);
  /// The factor of Y(t + duration).
  Matrix advance_by(Matrix z, double duration);

  /// Keeps the longest map within this time that the doubling comes by.
  void remember(double duration) { remembered_level_ = std::ilogb(duration / unit_ * 1.001); }
  /// That map and its time.
  std::pair<const FlowMap*, double> remembered() const;

  bool allows_increments() const;
  /// The map over this power of two of steps, if Increments may repeat it.
  const FlowMap* map_for_increments(long count);

  /// Columns that span the states which the inputs reach within the step times a power of two.
  /// Null if no one map is that long. It needs `any_duration`.
  const Matrix* reached_within(double duration);

  /// Frees what only counts that are not multiples of this power of two would need.
  void keep_multiples_of(long count);

  /// The factor by which errors from narrowing the factors may have grown within `duration`.
  double amplification(double duration) const;
  /// The work so far, in applications of a map.
  double operations() const { return operations_ + (centred_ ? centred_->operations() : 0); }

 private:
  bool reach(int level);
  /// Null if that level is beyond the limit on strides, or grows too much.
  const FlowMap* map_at(int level);
  Matrix advance_units(Matrix z, double units);
  Matrix apply(const FlowMap& map, const Matrix& z);

  ReducedEquation equation_;
  Truncation truncation_;
  int highest_level_ = std::numeric_limits<int>::max();
  /// Level j is the map over unit_·2ʲ.
  std::map<int, FlowMap> levels_;
  std::optional<CentredFlow> centred_;  ///< For the top level.
  double unit_;
  int step_level_ = 0;
  int lowest_kept_level_ = 0, remembered_level_ = -1;
  bool growth_ends_doubling_ = false;
  double amplification_ = 1;
  double operations_ = 0;
};

}  // namespace pdre
