#pragma once

#include "krylov/mode_search.hpp"
#include "solvers/projection/error_estimate.hpp"
#include "solvers/solver.hpp"

namespace pdre {

/// What a basis begins with.
struct Start {
  const NumericalRange& range;
  /// If set, E⁻ᵀCᵀ and Z0 lose the modes of these rows, whose rates would swamp the others.
  const PenalisedRows* without = nullptr;
  /// V = I in place of a Krylov space, which mixes no states.
  bool coordinates = false;
};

/// The growing Krylov space of a Riccati problem, and the problem projected on it. All functions
/// but the accessors are collective.
class ProjectionSpace {
 public:
  /// Continues from the task's saved state, if there is one.
  ProjectionSpace(Task& task, const Start& start);
  virtual ~ProjectionSpace() = default;
  ProjectionSpace(const ProjectionSpace&) = delete;
  ProjectionSpace& operator=(const ProjectionSpace&) = delete;

  const KrylovSpace& krylov() const { return krylov_; }
  KrylovSpace& krylov() { return krylov_; }
  int size() const { return krylov_.size(); }
  const NumericalRange& range() const { return start_.range; }

  /// Takes the next steps, and returns the size after each.
  std::vector<int> grow();
  /// Whether `grow` is guided by the solution so far, which `observe` then saves it from computing.
  virtual bool grows_by_samples() const { return false; }
  /// The samples are on rank 0, and last until the next call.
  virtual void observe(int /*columns*/, const Samples& /*samples*/) {}
  virtual ModesFound add_growing_modes(const ModeSearch& search);
  virtual Projection project(int columns);
  /// What the modes that it has not found can weigh, along this line. For rank 0 alone.
  virtual HiddenWeights hidden_weights(const Projection& projection, double line) const;
  /// The weighted outputs, as far as the leading columns do not hold them.
  Block outputs_left_out(const Projection& projection) const;

  virtual void save(State& state) const;
  /// Ends the space, and gives [V c, extra]. If the task keeps its basis, the space goes there with
  /// this state.
  Block finish(View c, View extra, State state);
  /// Fills in what a SolutionData says about the basis, except V. It must have its reason.
  void describe(SolutionData& solution) const;

 protected:
  Task& task() const { return task_; }
  const Arnoldi& arnoldi() const { return krylov_.arnoldi(); }
  double fastest_rate() const { return krylov_.poles().state().fastest_rate; }
  /// The slowest rate that matters to the solution and that the poles serve.
  double slowest_rate() const;
  /// The solution of (A − σE)ᵀx = b for each system, with Eᵀ in its place for the pole ∞.
  std::vector<Block> corrections(std::vector<ShiftedSystem> systems) const;

 private:
  /// Empty for the steps of Arnoldi.
  virtual KrylovSpace::Step step() { return {}; }
  Arnoldi earlier_arnoldi();
  KrylovSpace begin();
  Block data_block();
  Block damped(Block x) const;
  Block slow_part(const Block& x) const;
  Block cleaned(Block x) const;
  void measure_data();

  Task& task_;
  Start start_;
  InnerProduct product_;
  /// [B, M E⁻ᵀCᵀ, M Z0], the terms of the first two, and Vᵀ times that for the columns seen so far.
  Block data_;
  KrylovSpace krylov_;
  Matrix projected_data_;
  /// The parts of a Projection that no basis changes, and the sketches so far.
  Projection common_;
  ReducedEquation coefficients_ = coefficients_of(task_.problem);
  Profile profile_;
};

}  // namespace pdre
