#pragma once

#include <functional>
#include <map>
#include <optional>
#include <vector>

#include "reduced/flow_map.hpp"

namespace pdre {

/// The exact solution operator of a ReducedEquation over one step and its multiples. It acts on
/// factors, Y = Z Zᵀ, so Y stays semidefinite. It throws Breakdown if Y overflows.
class Flow {
 public:
  /// Without `any_duration` only whole steps can be taken, and less memory is held.
  Flow(const ReducedEquation& equation, double step, Truncation truncation = Truncation::careful,
       bool any_duration = false);

  /// The factor of Y(t + count·step) from that of Y(t), in about log₂(count) operations.
  Matrix advance(Matrix z, long count = 1);
  /// The factor of Y(t + duration).
  Matrix advance_by(Matrix z, double duration);

  /// Frees what only counts that are not multiples of this power of two would need.
  void keep_multiples_of(long count);

  /// The factor by which errors from narrowing the factors may have grown within `duration`.
  double amplification(double duration) const;
  /// The work so far, in applications of a map.
  double operations() const { return operations_; }

 private:
  bool reach(int level);
  Matrix advance_units(Matrix z, double units);
  Matrix apply(const FlowMap& map, const Matrix& z);

  ReducedEquation equation_;
  Truncation truncation_;
  /// Level j is the map over unit_·2ʲ.
  std::map<int, FlowMap> levels_;
  double unit_;
  int step_level_ = 0;
  int lowest_kept_level_ = 0;
  bool growth_ends_doubling_ = false;
  double amplification_ = 1;
  double operations_ = 0;
};

/// The solution at ascending times, none before `start`, one after the other.
class ExactIntegrator {
 public:
  /// Y(start) = z zᵀ.
  ExactIntegrator(const ReducedEquation& equation, double start, Matrix z,
                  std::vector<double> times, Truncation truncation = Truncation::careful);

  /// The factor of Y at the next time.
  const Matrix& next();
  double operations() const { return flow_ ? flow_->operations() : 0; }
  double amplification() const { return flow_ ? flow_->amplification(times_.back()) : 1; }

 private:
  std::vector<double> times_;
  std::size_t index_ = 0;
  double now_;
  Matrix z_;
  double step_ = 0;
  /// For each time, the largest power of two that divides all counts of steps after it.
  std::vector<long> later_grain_;
  std::optional<Flow> flow_;
};

/// Calls visit(i, Z) with Y(times[i]) = Z Zᵀ for each time of an ExactIntegrator.
void integrate_exactly(const ReducedEquation& equation, double start, Matrix z,
                       const std::vector<double>& times,
                       const std::function<void(int, const Matrix&)>& visit);

}  // namespace pdre
