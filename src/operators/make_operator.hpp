#pragma once

#include <memory>
#include <string>

#include "linalg/operator.hpp"
#include "operators/solver_defaults.hpp"

namespace pdre {

struct LinearSolverSettings {
  /// The solvers read `-<prefix>dre_ksp_*` and `-<prefix>dre_mass_ksp_*`.
  std::string prefix;
  /// How many shifts keep their set-up at a time.
  int max_factorizations = kUsualFactorizations;
  /// The accuracy wanted of the Riccati solution.
  double rtol = 1e-6;
  /// How many ranks share the solver of one shift. 0 leaves it to memory and the kind of solver.
  int solver_ranks = 0;
  /// Unless it is left to the matrix of the first shift.
  std::optional<SolverKind> kind = {};
  /// Whether A and E are those of a time step.
  bool discrete = false;
  /// Whether a first-order model that is a structure is solved as one.
  bool finds_structure = false;

  /// That of the solves.
  double solve_rtol() const;
};

/// Collective. Chooses the Operator for a source. Throws InputError for a structure that none
/// solves, or if a matrix-free source lacks an operation.
std::unique_ptr<Operator> make_operator(const PencilSource& source,
                                        const LinearSolverSettings& settings);

}  // namespace pdre
