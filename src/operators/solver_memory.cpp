#include "operators/solver_memory.hpp"

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "operators/placement.hpp"

namespace pdre {
namespace {

// What a pole keeps with block multigrid or BoomerAMG, measured on a 3D grid and rounded up.
constexpr double kMultigridBytesOfEntry = 50;

double factor_bytes(Mat aij, const KspSolver::Settings& settings, [[maybe_unused]] int ranks) {
  const Layout layout = Layout::of_rows(aij);
  const double fitted = FactorCost::of(aij, settings.symmetric).bytes;
  if (graph_dimension(aij, layout) == 1) return fitted;
#ifdef PETSC_HAVE_MUMPS
  // Factors on disk, or compressed ones.
  if (has_option(settings.prefix, "-mat_mumps_icntl_22") ||
      has_option(settings.prefix, "-mat_mumps_icntl_35"))
    return 0;
  constexpr PetscInt kOrdering = 7, kMinimumFill = 2, kStatus = 1, kEntries = 3, kMegabytes = 17;
  Handle<Mat> factor;
  MatFactorInfo info;
  check(MatFactorInfoInitialize(&info));
  check(MatGetFactor(aij, MATSOLVERMUMPS, settings.symmetric ? MAT_FACTOR_CHOLESKY : MAT_FACTOR_LU,
                     factor.out()));
  if (size_of(layout.comm()) <= kRanksForMinimumFill)
    check(MatMumpsSetIcntl(factor, kOrdering, kMinimumFill));
  check(settings.symmetric ? MatCholeskyFactorSymbolic(factor, aij, nullptr, &info)
                           : MatLUFactorSymbolic(factor, aij, nullptr, nullptr, &info));
  PetscInt status = 0, entries = 0, megabytes = 0;
  check(MatMumpsGetInfog(factor, kStatus, &status));
  check(MatMumpsGetInfog(factor, kMegabytes, &megabytes));
  check(MatMumpsGetInfog(factor, kEntries, &entries));
  // Each rank adds a workspace to the factors. A negative count is in millions.
  const double factors = sizeof(double) * (entries < 0 ? -1e6 : 1) * static_cast<double>(entries);
  const double workspace =
      (1e6 * static_cast<double>(megabytes) - factors) / size_of(layout.comm());
  if (status >= 0) return factors + ranks * workspace;
#endif
  return 0;
}

}  // namespace

double least_solver_bytes(Mat aij, const KspSolver::Settings& settings, int ranks) {
  const std::string named = named_preconditioner(settings.prefix);
  const bool usual = !chosen_by_user(settings.prefix);
  if (usual ? settings.kind == SolverKind::multigrid : named == PCHYPRE || named == PCGAMG)
    return kMultigridBytesOfEntry * entry_count(aij);
  const bool factors = usual ? settings.kind == SolverKind::direct
                             : named.empty() || named == PCLU || named == PCCHOLESKY ||
                                   sweep_is_named(settings.prefix);
  return factors ? factor_bytes(aij, settings, ranks) : 0;
}

}  // namespace pdre
