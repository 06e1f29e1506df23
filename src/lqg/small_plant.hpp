#pragma once

// The plant of a design on one growing basis. That is the Krylov space of [Cᵀ, Czᵀ] and of a random
// probe, which brings in the unstable modes. It does not depend on any controller.

#include "driver/run_observer.hpp"
#include "driver/workspace.hpp"
#include "lqg/weighted_plant.hpp"
#include "solvers/projection/space.hpp"

namespace pdre {

/// On rank 0. The transpose of model.a stands for 𝒜.
struct SmallPlant {
  StateSpace model;  ///< From [u; w] to [y; z].
  TimeScale time;
  Defect defect;
  Matrix probe;
  /// Of the columns of [B, Bw] themselves, which the basis does not hold.
  std::vector<double> input_norms;
  Spectrum spectrum;
};

/// All functions but the accessors are collective.
class PlantBasis {
 public:
  /// `plant` is for an infinite horizon. Throws InputError.
  PlantBasis(const ProblemData& plant, Mat Bw, Mat Cz, Options options);
  PlantBasis(const PlantBasis&) = delete;
  PlantBasis& operator=(const PlantBasis&) = delete;

  /// From [u; w] to [y; z], with what the constraints of a descriptor system add.
  const Matrix& feedthrough() const { return feedthrough_; }
  PetscInt states() const { return problem_.layout().size(); }
  int size() const { return space_ ? space_->size() : 0; }
  /// Whether projection makes no error.
  bool invariant() const { return space_ && space_->krylov().invariant(); }
  bool can_grow() const { return !space_ || (!invariant() && !space_->krylov().at_limit()); }
  std::vector<std::string> notes(bool large_enough) const;

  /// By about a quarter.
  void grow();
  /// Shows the error of the design on the monitor.
  void report(double error);
  /// Makes the small plant, with the rounding errors of a variant. That is for rank 0 alone, and
  /// throws Breakdown.
  std::function<SmallPlant()> projector(int variant);
  /// Begins again with more accurate solves, or else in the model's own coordinates if it has at
  /// most so many states. False if neither is left.
  bool restart(int largest_whole_space);

 private:
  ProblemData with_all_ports(const ProblemData& plant, Mat Bw, Mat Cz);
  Task task(std::optional<SavedState> saved) {
    return {problem_, options_, *workspace_.pencil, observer_, std::move(saved)};
  }

  Options given_, options_;  ///< The user's, and those of the solves.
  /// The columns of the problem's B that are [u; w], and those of its Cᵀ that are [y; z].
  Matrix inputs_, outputs_;
  Matrix feedthrough_;
  ProblemData problem_;
  Workspace workspace_;
  RunObserver observer_;
  std::vector<double> input_norms_;
  std::optional<Task> task_;
  Spectrum spectrum_;
  ExactDynamics dynamics_;
  SubspaceFactory make_ = make_arnoldi_space;
  std::unique_ptr<ProjectionSpace> space_;
};

}  // namespace pdre
