#pragma once

#include "krylov/poles.hpp"
#include "solvers/solver.hpp"

namespace pdre {

/// The problem as seen from the leading columns of a basis.
struct Projection {
  ReducedModel model;  ///< Without a compression.
  /// Upper triangular with rootᵀroot = VᵀV, so ‖V Y Vᵀ‖ = ‖root Y rootᵀ‖. Empty if VᵀV = I.
  Matrix root;
  Matrix gain_input;  ///< VᵀB R⁻¹.
  Matrix defect;      ///< Arnoldi::defect_sketch.

  int size() const { return model.equation.size(); }
};

/// The growing Krylov space of a Riccati problem. All functions but the sizes are collective.
class ProjectionSpace {
 public:
  /// Starts from E⁻ᵀCᵀ, Z0 and `extra`, or continues from the task's saved state.
  explicit ProjectionSpace(Task& task, const Block& extra = {});

  /// Takes one step.
  void grow();

  int size() const { return arnoldi_.size(); }
  int iterations() const { return iterations_; }
  /// Whether the space is invariant, to rounding, so that projection makes no error.
  bool invariant() const { return invariant_; }
  /// Whether -dre_max_it, -dre_max_columns or the memory allows no further step.
  bool at_limit() const;
  bool between_cycles() const { return poles_.between_cycles(); }
  const Arnoldi& arnoldi() const { return arnoldi_; }
  const PoleRule& poles() const { return poles_; }

  Projection project(int columns) const;

  /// The 2-norm of the residual of the equation for X = V y Vᵀ, if y solves the reduced equation:
  /// Theorem 3 of the paper, carried over to a mass matrix. It takes rank 0's y.
  double residual_norm(Matrix y) const;

  /// Adds the entries "V", "chains", "poles" and "space".
  void save(State& state) const;
  /// Fills in what a SolutionData says about the basis, except V.
  void describe(SolutionData& solution) const;

 private:
  void check_invariance();
  void project_new_columns();

  const ProblemData& problem_;
  const Options& options_;
  Arnoldi arnoldi_;
  PoleRule poles_;
  /// [B, M E⁻ᵀCᵀ, M Z0], and Vᵀ times that.
  Block data_;
  Matrix projected_data_;
  int iterations_ = 0;
  int size_at_cycle_start_ = 0;
  int columns_in_memory_;
  bool invariant_ = false;
  Profile profile_;
};

}  // namespace pdre
