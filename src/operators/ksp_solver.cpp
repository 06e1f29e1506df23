#include "operators/ksp_solver.hpp"

#include <algorithm>
#include <cstring>

#include "core/check.hpp"
#include "core/machine.hpp"
#include "core/mpi.hpp"
#include "core/profile.hpp"
#include "core/text.hpp"
#include "direct/sweep_pc.hpp"
#include "linalg/refinement.hpp"
#include "linalg/sparse.hpp"
#include "operators/solver_memory.hpp"

namespace pdre {
namespace {

using Cause = SetUpFailure::Cause;

constexpr const char* kWorkspaceOption = "mat_mumps_icntl_14";

PC preconditioner(KSP ksp) {
  PC pc = nullptr;
  check(KSPGetPC(ksp, &pc));
  return pc;
}

// Empty unless the preconditioner is a factorization.
std::string package_of(KSP ksp) {
  if (has_type(preconditioner(ksp), kSweepPc)) return sweep_package(preconditioner(ksp));
  MatSolverType package = nullptr;
  check(PCFactorGetMatSolverType(preconditioner(ksp), &package));
  return package == nullptr ? "" : package;
}

void set_relative_tolerance(KSP ksp, double rtol) {
  double absolute = 0, divergence = 0;
  PetscInt iterations = 0;
  check(KSPGetTolerances(ksp, nullptr, &absolute, &divergence, &iterations));
  check(KSPSetTolerances(ksp, rtol, absolute, divergence, iterations));
}

// KSPReset would also undo the preconditioner, so another stands in for it.
void free_krylov_vectors(KSP ksp) {
  const auto kept = Handle<PC>::share(preconditioner(ksp));
  Handle<PC> stand_in;
  check(PCCreate(PetscObjectComm(as_object(ksp)), stand_in.out()));
  check(KSPSetPC(ksp, stand_in));
  check(KSPReset(ksp));
  check(KSPSetPC(ksp, kept));
}

bool solves_blocks(KSP ksp) {
  PetscBool only_preconditioner = PETSC_FALSE, block_method = PETSC_FALSE;
  check(PetscObjectTypeCompare(as_object(ksp), KSPPREONLY, &only_preconditioner));
  check(PetscObjectTypeCompare(as_object(ksp), KSPHPDDM, &block_method));
  // SuperLU_DIST corrupts its workspace when the width of the block changes.
  const std::string package = package_of(ksp);
  if (package == MATSOLVERSUPERLU_DIST) return false;
  return block_method == PETSC_TRUE || (only_preconditioner == PETSC_TRUE && !package.empty());
}

}  // namespace

KspSolver::KspSolver(Mat matrix, Settings settings)
    : matrix_(Handle<Mat>::share(matrix)),
      settings_(std::move(settings)),
      layout_(Layout::of_rows(matrix)) {
  const PhaseTimer timer(Phase::factor);
  configure();
  set_up_or_fall_back();
}

void KspSolver::refactor(std::string name) {
  const PhaseTimer timer(Phase::factor);
  settings_.name = std::move(name);
  set_up_or_fall_back();
}

void KspSolver::configure() {
  const QuietErrors quiet;
  multigrid_.reset();
  try {
    check(KSPCreate(layout_.comm(), ksp_.out()));
    check(KSPSetOptionsPrefix(ksp_, settings_.prefix.c_str()));
    check(KSPSetOperators(ksp_, matrix_, matrix_));
    configure_ksp(ksp_, settings_.kind, settings_.symmetric, settings_.rtol, last_resort_,
                  settings_.short_of_memory, settings_.by_subdomains);
  } catch (const PetscFailure& failure) {
    // All ranks read the same options, so all of them get here.
    throw InputError(text("the -", settings_.prefix, "ksp_* and -", settings_.prefix,
                          "pc_* options cannot be used: ", failure.what()));
  }
}

SetUpFailure KspSolver::set_up() {
  matrix_norm_ = typical_norm([&](const Block& x) { return product(matrix_, x); }, layout_);
  if (settings_.kind == SolverKind::multigrid && has_entries(matrix_) &&
      !petsc_cycle_is_named(settings_.prefix)) {
    multigrid_.emplace(matrix_, ksp_);
    return {};
  }
  TemporaryDefaults defaults(settings_.prefix);
  set_package_defaults(ksp_, defaults);
  // MatMumpsSetIcntl would be lost: PETSc 3.18 makes MUMPS's factor only during the set-up.
  if (workspace_percent_ > 0) defaults.set(kWorkspaceOption, text(workspace_percent_).c_str());
  return try_set_up(ksp_);
}

// Changes the solver so that it may not fail in the same way, if there is a way.
bool KspSolver::try_again_after(const SetUpFailure& failure) {
  constexpr int kFirstWorkspace = 100, kLastWorkspace = 100'000;
  if (failure.cause == Cause::workspace) {
    if (TemporaryDefaults(settings_.prefix).given(kWorkspaceOption) ||
        workspace_percent_ >= kLastWorkspace)
      return false;
    workspace_percent_ = std::max(kFirstWorkspace, 3 * workspace_percent_);
  } else if (failure.cause == Cause::memory) {
    if (chosen_by_user(settings_.prefix) || !has_type(preconditioner(ksp_), kSweepPc)) return false;
    settings_.short_of_memory = true;
  } else {
    return fall_back();
  }
  configure();
  return true;
}

// Towards the most robust solver: LU with pivoting.
bool KspSolver::fall_back() {
  if (chosen_by_user(settings_.prefix) || !has_entries(matrix_) || last_resort_) return false;
  if (settings_.kind != SolverKind::direct) {
    // Nobody has checked that the factors would fit.
    settings_.short_of_memory = true;
    settings_.kind = SolverKind::direct;
    const MPI_Comm comm = layout_.comm();
    require_memory(comm, least_solver_bytes(matrix_, settings_, size_of(comm)) / size_of(comm),
                   text(description(), " fails with ", settings_.name, ", and factoring it"),
                   text("Try another -", settings_.prefix, "pc_type"));
  } else {
    settings_.symmetric = false;
    last_resort_ = true;
  }
  configure();
  return true;
}

void KspSolver::set_up_or_fall_back() {
  SetUpFailure failure = set_up();
  while (failure.cause != Cause::none && try_again_after(failure)) failure = set_up();
  if (failure.cause == Cause::none) return;
  const std::string dash = "-" + settings_.prefix;
  const std::string message =
      text(settings_.name, " cannot be factored by ", description(), ": ", failure.words);
  switch (failure.cause) {
    case Cause::singular:
      throw SingularShift(text(message, ". Another ", dash, "pc_type may help"));
    case Cause::workspace:
      throw OutOfMemory(text(message, ". Raise ", dash, kWorkspaceOption));
    case Cause::memory:
      throw OutOfMemory(
          text(message, ", and ", headroom(layout_.comm(), 1).allowance(), ". ", kMoreMemory));
    default:
      if (!chosen_by_user(settings_.prefix)) throw SolveError(message);
      throw InputError(text("the solver of ", dash, "pc_type cannot be set up for ", settings_.name,
                            ": ", failure.words));
  }
}

Block KspSolver::solve(const Block& b, double rtol) {
  if (b.cols() == 0) return b;
  for (;;) {
    try {
      const PhaseTimer timer(Phase::solve);
      return solve_checked(b, rtol);
    } catch (const SolveError&) {
      if (!fall_back()) throw;
    }
    const PhaseTimer timer(Phase::factor);
    set_up_or_fall_back();
  }
}

Block KspSolver::solve_checked(const Block& b, double rtol) {
  const bool adjustable = !factors_completely(ksp_) && !has_option(settings_.prefix, "-ksp_rtol");
  if (!adjustable || rtol == 0) rtol = settings_.rtol;
  if (adjustable) set_relative_tolerance(ksp_, rtol);
  const LinearSystem system{.name = settings_.name,
                            .multiply = [&](const Block& x) { return product(matrix_, x); },
                            .solve = [&](const Block& x) { return solve_once(x); },
                            .norm = matrix_norm_,
                            .matrix = matrix_};
  try {
    return solve_refined(system, b, rtol);
  } catch (const InaccurateSolve& stall) {
    fail(stall.what());
  }
}

Block KspSolver::solve_once(const Block& b) {
  if (solves_blocks(ksp_)) return solve_as_block(b);
  const auto iterate = [this](Vec in, Vec out) {
    KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
    check(KSPSolve(ksp_, in, out));
    check(KSPGetConvergedReason(ksp_, &reason));
    // A breakdown is usually the end of attainable accuracy, which the residual will show.
    const bool failed = reason < 0 && reason != KSP_DIVERGED_BREAKDOWN;
    if (on_any_rank(layout_.comm(), failed)) {
      broadcast(layout_.comm(), reason);
      fail(text("it ended with ", KSPConvergedReasons[reason]));
    }
  };
  if (multigrid_) return multigrid_->solve(b, iterate);
  Block x = map_columns(b, iterate);
  if (settings_.short_of_memory && settings_.kind == SolverKind::multigrid)
    free_krylov_vectors(ksp_);
  return x;
}

Block KspSolver::solve_as_block(const Block& b) {
  // PETSc gives the block to MUMPS as one vector, whose length has to fit an index.
  const double fitting = static_cast<double>(PETSC_MAX_INT) / 2 / layout_.size();
  if (b.cols() > 1 && b.cols() > fitting) {
    const int half = b.cols() / 2;
    const Block left = solve_as_block(columns(b, 0, half));
    return beside(left, solve_as_block(columns(b, half, b.cols() - half)));
  }
  Block x(layout_, b.cols());
  check(KSPMatSolve(ksp_, as_mat(b), as_mat(x)));
  return x;
}

void KspSolver::fail(const std::string& cause) const {
  const std::string dash = "-" + settings_.prefix;
  throw SolveError(text("the solve with ", settings_.name, " by ", description(),
                        " failed: ", cause, ". Try ", dash, "pc_type lu, another ", dash,
                        "ksp_type, a larger ", dash, "ksp_max_it or a smaller ", dash, "ksp_rtol"));
}

// The Cholesky factorizations of PETSc are LDLᵀ, and take any sign.
bool KspSolver::definite() const {
  return has_type(preconditioner(ksp_), kSweepPc) && package_of(ksp_) == PCCHOLESKY;
}

std::string KspSolver::description() const {
  KSPType method = nullptr;
  PCType type = nullptr;
  check(KSPGetType(ksp_, &method));
  check(PCGetType(preconditioner(ksp_), &type));
  const std::string package = package_of(ksp_);
  if (multigrid_) return text(method, " with block multigrid");
  return text(std::strcmp(method, KSPPREONLY) == 0 ? "" : text(method, " with "), type,
              package.empty() ? "" : text(" (", package, ")"));
}

}  // namespace pdre
