#pragma once

#include "solvers/projection/subspace.hpp"

namespace pdre {

/// Collective. The bounds and rates of the task's model.
Spectrum spectrum_of(const Task& task);

using SubspaceFactory = std::unique_ptr<Subspace> (*)(Origin&&);

/// A Subspace, with the poles that grow it. All functions but the accessors are collective.
class ProjectionSpace {
 public:
  /// Continues from the task's saved state, if there is one. The arguments must outlive this.
  ProjectionSpace(Task& task, const Spectrum& spectrum, const Dynamics& dynamics,
                  SubspaceFactory make);

  const KrylovSpace& krylov() const { return krylov_; }
  KrylovSpace& krylov() { return krylov_; }
  Subspace& subspace() { return *subspace_; }
  int size() const { return krylov_.size(); }
  const Spectrum& spectrum() const { return spectrum_; }

  /// Takes the next steps, and returns the size after each.
  std::vector<int> grow();
  /// The result makes the Projection on so many leading columns, with the rounding errors of this
  /// variant. That is for any one rank, and throws Breakdown.
  std::function<Projection(int variant)> projector(int columns);

  /// What a rank holds while it solves the small equation.
  double small_bytes() const;

  void save(State& state) const;
  /// The state from which a more accurate basis can be grown, if there is one. `amplified_error` is
  /// the error that the solves have left in the small model.
  std::optional<SavedState> for_more_accuracy(double amplified_error) const;
  /// Ends the space, and gives [V c, extra]. If the task keeps its basis, the space goes there with
  /// this state.
  Block finish(View c, View extra, State state);
  /// Fills in what a SolutionData says about the basis, except V. It must have its reason.
  void describe(SolutionData& solution) const;

 private:
  Origin origin();
  PoleFacts pole_facts() const;
  Resolution resolution() const;

  Task& task_;
  const Spectrum& spectrum_;
  const Dynamics& dynamics_;
  std::unique_ptr<Subspace> subspace_;
  KrylovSpace krylov_;
  Profile profile_;
};

}  // namespace pdre
