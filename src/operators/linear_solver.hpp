#pragma once

#include <exception>
#include <map>
#include <optional>
#include <string>

#include "operators/ksp_solver.hpp"
#include "operators/rank_groups.hpp"

namespace pdre {

/// Solves with a distributed matrix, on all ranks or on groups of them. Functions are collective on
/// all ranks unless they say otherwise, and errors are thrown on all.
class LinearSolver {
 public:
  using Settings = KspSolver::Settings;

  /// Chooses the ranks, and factors the matrix. Throws SingularShift if that fails, InputError for
  /// bad options or too little memory.
  LinearSolver(Mat matrix, const Settings& settings);

  /// Throws SolveError unless the solution is accurate.
  Block solve(const Block& b);

  /// The method, and on several ranks the placement.
  std::string description() const;

  // Solvers work side by side if each step is taken for all of them before the next.

  /// Hands the matrix to these ranks. Factoring waits for `run`.
  LinearSolver(Mat matrix, Settings settings, RankPlacement placement);
  /// The same for new values in the old pattern, whose symbolic analysis is kept.
  void replace(Mat matrix, std::string name);
  const RankPlacement& placement() const { return placement_; }

  /// A solve under way.
  struct Job {
    const Block* b = nullptr;
    Block part = {};  ///< The group's copy of b, and then of the solution.
    std::exception_ptr error = {};
  };
  /// `b` must outlive the job.
  Job start(const Block& b) const;
  /// Collective on each group alone, and keeps an Error for `finish`. See KspSolver for `rtol`.
  void run(Job& job, double rtol = 0);
  Block finish(Job job);
  /// Collective. See KspSolver.
  bool definite() const;
  bool iterative() const;

 private:
  void take(Handle<Mat> matrix);
  void agree_on(const std::exception_ptr& error) const;

  Layout layout_;
  Settings settings_;
  RankPlacement placement_;
  std::optional<RankGroups> groups_;  ///< Nothing if all ranks work together.
  CompressedRows rows_;               ///< Until `run`, so that the groups assemble side by side.
  Handle<Mat> matrix_;                ///< Of this rank's group.
  std::optional<KspSolver> solver_;
  bool factored_ = false;
};

/// Collective. Placements for matrices like this one. Iterative methods, and those of PETSc that
/// the options name, get all ranks unless the request has a group size.
class Placer {
 public:
  Placer(Mat matrix, const LinearSolver::Settings& settings);
  /// Throws OutOfMemory if the new solvers do not fit even when they save what they can, or
  /// should rather take the place of idle ones.
  std::vector<RankPlacement> operator()(Mat matrix, PlacementRequest request);
  /// Throws OutOfMemory unless this rank has room for `bytes` more of `count` solvers, and for a
  /// round of steps with so many columns.
  void require_room(const Layout& layout, double bytes, double columns, std::size_t count) const;

 private:
  LinearSolver::Settings settings_;
  Cluster cluster_;
  std::optional<FactorCost> cost_;     ///< Nothing for a matrix-free operator.
  std::map<int, double> least_bytes_;  ///< By the size of a group, once memory is short.
  int default_group_size_ = 0;
};

}  // namespace pdre
