#pragma once

#include "design/basis_test.hpp"
#include "design/joint_model.hpp"
#include "design/port_space.hpp"
#include "driver/run_observer.hpp"

namespace pdre {

/// The JointModel in balanced states, with how far it may be from the plant.
struct BalancedPlant {
  BalancedModel model;
  PortModel::Points points;
  FrequencyResponse response;  ///< Of the stable part, before it was balanced.
  double peak = 0;             ///< With the kept modes.
  double basis_error = 0;      ///< More columns lower it,
  double rounding_error = 0;   ///< but not this.

  double error() const { return basis_error + rounding_error; }
};

/// The Krylov spaces of a plant's outputs and inputs, grown side by side. All is collective.
class Reducer {
 public:
  /// The plant has unit weights. It and the options must outlive this.
  Reducer(const ProblemData& plant, const Options& options);

  /// Grows the spaces until the basis error is at most what `wanted` says on rank 0, or below the
  /// rounding error, or until they are at their limit. The result is for rank 0.
  BalancedPlant balance(const std::function<double(const BalancedModel&)>& wanted);
  /// Whether a further `balance` may have a smaller rounding error.
  bool begin_more_accurately();
  /// The last resort, which may also do worse.
  bool begin_in_own_coordinates() {
    return outputs_.begin_in_own_coordinates() && inputs_.begin_in_own_coordinates();
  }

  /// `left` and `right` of a Reduction, for so many leading states of rank 0's last model.
  std::pair<Block, Block> maps(const BalancedModel& model, int order);
  Matrix feedthrough() const { return outputs_.feedthrough(); }
  int columns() const { return std::max(outputs_.krylov().size(), inputs_.krylov().size()); }
  /// Those of the spaces, on what has limited them.
  std::vector<std::string> notes(bool large_enough) const;

 private:
  bool grow();
  double pairing() const;
  BasisTest test();
  bool add_unstable_modes(double slowest_decay);
  Matrix overlaps() const;
  BalancedPlant balanced(const BasisTest& test);

  MPI_Comm comm_;
  const Options& options_;
  PortSpace outputs_, inputs_;
  RunObserver observer_;
  std::optional<HiddenModes> hidden_;  ///< Once they have been searched for.
};

}  // namespace pdre
