#pragma once

#include <petscksp.h>

#include <optional>
#include <string>

#include "linalg/block.hpp"
#include "operators/multigrid.hpp"
#include "operators/set_up_failure.hpp"
#include "operators/solver_defaults.hpp"

namespace pdre {

/// A KSP for one matrix, with measured defaults that the options database overrides. It checks
/// every solution against the matrix. All functions are collective.
class KspSolver {
 public:
  struct Settings {
    std::string prefix;      ///< Such as "dre_".
    std::string name;        ///< Of the matrix, for messages.
    bool symmetric = false;  ///< Cholesky is tried first.
    double rtol = 1e-12;     ///< For iterative methods.
    SolverKind kind = SolverKind::direct;
    bool short_of_memory = false;  ///< See RankPlacement,
    bool by_subdomains = false;    ///< also for this.
  };

  /// Factors the matrix. Throws SingularShift, OutOfMemory or another SolveError if that fails,
  /// InputError for bad options.
  KspSolver(Mat matrix, Settings settings);

  /// Factors again after the values of the matrix have changed, keeping the symbolic analysis.
  void refactor(std::string name);

  /// Throws SolveError unless the solution is accurate. An iterative method stops at `rtol`, unless
  /// that is 0 or the options set its tolerance.
  Block solve(const Block& b, double rtol);

  std::string description() const;
  /// Whether the factorization proves the matrix positive definite.
  bool definite() const;
  bool iterative() const { return !factors_completely(ksp_); }

 private:
  void configure();
  SetUpFailure set_up();
  bool try_again_after(const SetUpFailure& failure);
  bool fall_back();
  void set_up_or_fall_back();
  Block solve_checked(const Block& b, double rtol);
  Block solve_once(const Block& b);
  Block solve_as_block(const Block& b);
  [[noreturn]] void fail(const std::string& cause) const;

  Handle<Mat> matrix_;
  Settings settings_;
  Layout layout_;
  Handle<KSP> ksp_;
  std::optional<Multigrid> multigrid_;  ///< Works through `ksp_`.
  bool last_resort_ = false;
  int workspace_percent_ = 0;  ///< The room that MUMPS gets for pivoting, or 0 for its default.
  double matrix_norm_ = 0;
};

}  // namespace pdre
