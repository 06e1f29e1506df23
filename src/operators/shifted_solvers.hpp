#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "linalg/accurate_sum.hpp"
#include "operators/linear_solver.hpp"
#include "operators/make_operator.hpp"
#include "operators/shift_cache.hpp"

namespace pdre {

/// The solvers for (A − σE)ᵀ of a pair of `Mat`s, assembled or not. All functions are collective.
class ShiftedSolvers {
 public:
  /// `at` is Aᵀ, and `et` is Eᵀ or null for the identity. Assembled ones are AIJ. `symmetric` says
  /// that both are, and that E is definite. With an assembled `second`, E stands for E + σ·second.
  ShiftedSolvers(Mat at, Mat et, bool symmetric, LinearSolverSettings settings,
                 Mat second = nullptr);

  /// (A − σE)⁻ᵀb for each system, on groups of ranks side by side. Throws SingularShift, with the
  /// pole, or another SolveError. If more solvers do not fit in memory, those at hand are reused
  /// from then on; if there are too few for that, throws OutOfMemory.
  std::vector<Block> solve(const std::vector<ShiftedSystem>& systems);

  /// The kind of solver for all poles. This pole chooses it, if none has yet.
  SolverKind kind(double pole);

  void retire(double pole) { solvers_.retire(pole); }
  void release() { solvers_.clear(); }
  /// The least σ so far for which σE − A has proved to be definite.
  double least_definite_pole() const { return least_definite_pole_; }
  /// The solver that was used last.
  const std::string& description() const { return description_; }

 protected:
  const LinearSolverSettings& settings() const { return settings_; }
  bool assembled() const { return assembled_; }
  /// Whether the solver that was used last stops at a tolerance.
  bool iterative() const { return iterative_; }
  /// For assembled matrices: b − (A − σE)ᵀx to twice the precision, and the mass times x.
  Block residual(const ShiftedSystem& system, const Block& x) const;
  Block times_mass(const Block& x) const;

 private:
  using Systems = std::span<const ShiftedSystem>;

  void solve_side_by_side(Systems systems, std::vector<Block>& solutions);
  std::vector<double> set_up(Systems systems);
  std::vector<RankPlacement> placements_for(Mat matrix, PlacementRequest request, std::size_t busy);
  SolverKind kind_for(Mat matrix);
  double sign_for(double pole) const;
  Handle<Mat> matrix_for(double pole) const;
  Handle<Mat> assembled_matrix(double pole) const;
  Handle<Mat> implicit_matrix(double pole) const;

  Handle<Mat> at_;
  Handle<Mat> et_;
  Handle<Mat> second_;
  Layout layout_;
  bool assembled_;
  bool symmetric_;
  bool iterative_ = false;
  LinearSolverSettings settings_;
  ShiftCache<LinearSolver> solvers_;
  std::optional<SolverKind> kind_;
  std::optional<Placer> placer_;
  double least_definite_pole_ = kInfinity;
  std::string description_ = "none";
};

}  // namespace pdre
