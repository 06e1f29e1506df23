#pragma once

// Which linear solver pdre uses unless the options say otherwise. docs/performance.md has the
// measurements behind the choices. All functions are collective.

#include <petscksp.h>

#include <string>
#include <vector>

#include "linalg/layout.hpp"

namespace pdre {

enum class SolverKind {
  direct,
  multigrid,  ///< For a matrix whose factors would be too large.
  diagonal,   ///< Conjugate gradients with Jacobi, for a well-conditioned mass matrix.
};

/// Defaults for settings that PETSc takes from the options database alone. They are withdrawn
/// again, so the caller's database stays as it was.
class TemporaryDefaults {
 public:
  explicit TemporaryDefaults(std::string prefix) : prefix_(std::move(prefix)) {}
  ~TemporaryDefaults();
  TemporaryDefaults(const TemporaryDefaults&) = delete;
  TemporaryDefaults& operator=(const TemporaryDefaults&) = delete;

  bool given(const std::string& name) const;
  void set(const std::string& name, const char* value);

 private:
  std::string prefix_;
  std::vector<std::string> names_;
};

/// Up to so many ranks, MUMPS orders a mesh by minimum fill.
constexpr int kRanksForMinimumFill = 4;

/// The packages read their options during KSPSetUp, so `defaults` must last until then.
void set_package_defaults(KSP ksp, TemporaryDefaults& defaults);

double entry_count(Mat matrix);

/// 1, 2 or 3: the dimension of the mesh that an AIJ matrix's graph grows like, as far as it matters
/// for fill. No small matrix counts as 3D.
int graph_dimension(Mat matrix, const Layout& layout);

/// Whether a sparse factorization of this AIJ matrix would cost more than multigrid.
bool fill_is_too_large(Mat matrix, const Layout& layout);

/// Sets up a KSP that has its operator and prefix, and then lets the options database override it.
/// `last_resort` rules out the factorizations that are quick but may fail. See RankPlacement for
/// the last two.
void configure_ksp(KSP ksp, SolverKind kind, bool symmetric, double rtol, bool last_resort,
                   bool short_of_memory, bool by_subdomains);

/// Whether the options database chooses the method, so that pdre must not change it.
bool chosen_by_user(const std::string& prefix);

/// The value of -pc_type, or empty.
std::string named_preconditioner(const std::string& prefix);

/// Whether the options name the preconditioner `sweep`; and whether they name another, or set up
/// one of PETSc's factorizations.
bool sweep_is_named(const std::string& prefix);
bool petsc_solver_is_named(const std::string& prefix);

/// Whether the options set up the preconditioner or choose the Krylov method, so that multigrid is
/// left to PETSc, one column at a time.
bool petsc_cycle_is_named(const std::string& prefix);

bool has_option(const std::string& prefix, const char* name);
bool has_type(PC pc, const char* type);

/// Whether the KSP's preconditioner is a complete LU or Cholesky factorization.
bool factors_completely(KSP ksp);

}  // namespace pdre
