#include "operators/set_up_failure.hpp"

#include <algorithm>
#include <array>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "core/text.hpp"
#include "operators/solver_defaults.hpp"

namespace pdre {
namespace {

using Cause = SetUpFailure::Cause;

constexpr const char* kNoMemory = "memory ran out";

// INFOG(1), which is negative after a failure. 0 for any other package.
PetscInt mumps_status([[maybe_unused]] PC pc) {
  PetscInt status = 0;
#ifdef PETSC_HAVE_MUMPS
  if (!has_type(pc, PCLU) && !has_type(pc, PCCHOLESKY)) return 0;
  MatSolverType package = nullptr;
  check(PCFactorGetMatSolverType(pc, &package));
  if (package == nullptr || std::string(package) != MATSOLVERMUMPS) return 0;
  Mat factor = nullptr;
  check(PCFactorGetMatrix(pc, &factor));
  check(MatMumpsGetInfog(factor, 1, &status));
#endif
  return status;
}

// PETSc calls a workspace that is too small "out of memory", and some "other", so MUMPS is asked.
SetUpFailure failure_of(PC pc) {
  // The errors for which its manual says to raise ICNTL(14), and that of a bound by ICNTL(23).
  constexpr std::array<PetscInt, 8> kSmallWorkspace{-8, -9, -11, -12, -14, -15, -17, -20};
  constexpr PetscInt kOverItsBound = -19;
  PCFailedReason reason = PC_NOERROR;
  check(PCGetFailedReason(pc, &reason));
  if (reason == PC_NOERROR) return {};
  const PetscInt status = mumps_status(pc);
  const std::string code = status < 0 ? text(" (MUMPS error ", status, ")") : "";
  if (std::ranges::count(kSmallWorkspace, status) > 0)
    return {Cause::workspace, "its workspace in memory is too small for the pivoting" + code};
  if (reason == PC_FACTOR_OUTMEMORY || status == kOverItsBound)
    return {Cause::memory, kNoMemory + code};
  if (reason == PC_FACTOR_OTHER) return {Cause::other, "the factorization failed" + code};
  return {Cause::singular,
          reason == PC_SUBPC_ERROR ? "a block of it is singular" : "it is singular"};
}

}  // namespace

SetUpFailure try_set_up(KSP ksp) {
  const QuietErrors quiet;
  SetUpFailure failure;
  try {
    PC pc = nullptr;
    check(KSPGetPC(ksp, &pc));
    check(KSPSetUp(ksp));
    // KSPSetUp does nothing the second time, even for new values.
    check(PCSetUp(pc));
    check(KSPSetUpOnBlocks(ksp));
    failure = failure_of(pc);
  } catch (const PetscFailure& error) {
    failure = {Cause::other, error.what()};
  } catch (const std::bad_alloc&) {
    failure = {Cause::memory, kNoMemory};
  }
  const MPI_Comm comm = PetscObjectComm(as_object(ksp));
  const auto worst = static_cast<Cause>(max_over_ranks(comm, static_cast<int>(failure.cause)));
  if (worst == Cause::none) return {};
  const double reporting_rank = max_over_ranks(comm, failure.cause == worst ? rank_of(comm) : 0);
  broadcast(comm, failure.words, static_cast<int>(reporting_rank));
  return {worst, failure.words};
}

}  // namespace pdre
