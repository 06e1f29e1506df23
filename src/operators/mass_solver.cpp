#include "operators/mass_solver.hpp"

#include <cmath>

#include "core/check.hpp"
#include "core/machine.hpp"
#include "core/mpi.hpp"
#include "core/profile.hpp"
#include "core/text.hpp"
#include "direct/sweep_pc.hpp"
#include "linalg/accurate_sum.hpp"
#include "linalg/eigensolver.hpp"
#include "linalg/sparse.hpp"

namespace pdre {
namespace {

Handle<KSP> private_ksp(Mat e, KSPType method, PCType preconditioner) {
  Handle<KSP> ksp;
  PC pc = nullptr;
  check(KSPCreate(PetscObjectComm(as_object(e)), ksp.out()));
  check(KSPSetOptionsPrefix(ksp, "pdre_private_"));
  check(KSPSetOperators(ksp, e, e));
  check(KSPSetType(ksp, method));
  check(KSPGetPC(ksp, &pc));
  check(PCSetType(pc, preconditioner));
  return ksp;
}

bool has_positive_diagonal(Mat e) {
  Handle<Vec> diagonal;
  double smallest = 0;
  check(MatCreateVecs(e, diagonal.out(), nullptr));
  check(MatGetDiagonal(e, diagonal));
  check(VecMin(diagonal, nullptr, &smallest));
  return smallest > 0;
}

// Conjugate gradients cannot reduce a component along a nonpositive eigenvalue without meeting
// nonpositive curvature. So convergence from a random right-hand side proves definiteness.
bool conjugate_gradients_converge(Mat e, const Layout& layout) {
  const Handle<KSP> ksp = private_ksp(e, KSPCG, PCJACOBI);
  check(KSPSetNormType(ksp, KSP_NORM_NATURAL));
  check(KSPSetTolerances(ksp, 1e-11, 0, PETSC_DEFAULT, 80));
  Block b = signed_random_block(layout, 1, 7);
  const Block magnitudes = row_magnitudes(e, layout);
  for (int i = 0; i < layout.local_rows(); ++i) b.local(i, 0) *= std::sqrt(magnitudes.local(i, 0));
  map_columns(b, [&](Vec in, Vec out) { check(KSPSolve(ksp, in, out)); });
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
  check(KSPGetConvergedReason(ksp, &reason));
  return reason > 0;
}

bool sweep_suits_all_ranks(Mat e) {
  const Cluster cluster = Cluster::of(PetscObjectComm(as_object(e)));
  const FactorCost cost = FactorCost::of(e, true).with_subdomains_of(e);
  return cluster.size() == 1 ||
         place(cluster, cost, {.columns = {1}, .group_size = cluster.size()}).front().by_subdomains;
}

bool inertia_is_positive(Mat e) {
  // Its Cholesky factorization shares the analysis with the solvers, and is several times quicker.
  if (register_sweep_pc() && sweep_suits_all_ranks(e)) {
    const Handle<KSP> ksp = private_ksp(e, KSPPREONLY, kSweepPc);
    PC pc = nullptr;
    check(KSPGetPC(ksp, &pc));
    if (try_set_up(ksp).cause == SetUpFailure::Cause::none && sweep_package(pc) == PCCHOLESKY)
      return true;
  }
#ifdef PETSC_HAVE_MUMPS
  const Handle<KSP> ksp = private_ksp(e, KSPPREONLY, PCCHOLESKY);
  PC pc = nullptr;
  Mat factor = nullptr;
  check(KSPGetPC(ksp, &pc));
  check(PCFactorSetMatSolverType(pc, MATSOLVERMUMPS));
  check(PCFactorSetUpMatSolverType(pc));
  check(PCFactorGetMatrix(pc, &factor));
  // MUMPS counts no pivots in a root front that it gives to ScaLAPACK.
  constexpr PetscInt kNoScalapack = 13, kNegativePivots = 12;
  check(MatMumpsSetIcntl(factor, kNoScalapack, 1));
  const SetUpFailure failure = try_set_up(ksp);
  if (failure.cause == SetUpFailure::Cause::memory)
    throw OutOfMemory("a matrix cannot be tested for definiteness: " + failure.words);
  if (failure.cause != SetUpFailure::Cause::none) return false;
  PetscInt negative = 0;
  check(MatMumpsGetInfog(factor, kNegativePivots, &negative));
  return negative == 0;
#else
  return false;
#endif
}

bool is_diagonally_dominant(Mat a, const Layout& layout) {
  bool weak = false;
  for (PetscInt i = layout.first_row(); i < layout.first_row() + layout.local_rows(); ++i) {
    double excess = 0;
    for (const auto& [j, value] : row_of(a, i)) excess += j == i ? value : -std::abs(value);
    weak = weak || !(excess > 0);
  }
  return !on_any_rank(layout.comm(), weak);
}

}  // namespace

bool is_positive_definite(Mat aij) {
  const PhaseTimer timer(Phase::factor);
  const Layout layout = Layout::of_rows(aij);
  return is_symmetric(aij) && has_positive_diagonal(aij) &&
         (is_diagonally_dominant(aij, layout) || conjugate_gradients_converge(aij, layout) ||
          inertia_is_positive(aij));
}

MassSolver::MassSolver(Mat et, bool symmetric, const std::string& prefix)
    : et_(Handle<Mat>::share(et)),
      settings_{.prefix = prefix + "dre_mass_", .name = "E", .rtol = 1e-14} {
  const PhaseTimer timer(Phase::factor);
  const Layout layout = Layout::of_rows(et);
  if (symmetric && has_positive_diagonal(et)) {
    if (conjugate_gradients_converge(et, layout)) settings_.kind = SolverKind::diagonal;
    settings_.symmetric = settings_.kind == SolverKind::diagonal || inertia_is_positive(et);
    if (settings_.symmetric) kind_ = Mass::positive_definite;
    stiff_ = settings_.symmetric && settings_.kind != SolverKind::diagonal;
  }
  if (settings_.kind == SolverKind::diagonal) return;
  try {
    solve(signed_random_block(layout, 1, 7));
  } catch (const SingularShift& singular) {
    if (chosen_by_user(settings_.prefix)) throw InputError(singular.what());
    throw InputError(kSingularMass);
  }
}

NumericalRange MassSolver::range_of(Mat a, Mat a_transposed) {
  const Block weights = diagonal_of(et_);
  const auto inverse = [&](const Block& x) {
    return with_rows_scaled(solve(with_rows_scaled(x, weights, 0.5)), weights, 0.5);
  };
  // Three steps reach 0.7 of the eigenvalue or more for linear and quadratic elements in 3D.
  return with_mass_matrix(
      gershgorin_range(a, a_transposed, weights),
      0.5 / dominant_ritz_value(inverse, signed_random_block(weights.layout, 1, 9), 3));
}

Block MassSolver::solve(const Block& b) {
  // On the large rail, factoring takes as long as three iterative solves.
  if (!solver_ && settings_.kind == SolverKind::diagonal && !chosen_by_user(settings_.prefix) &&
      !fill_is_too_large(et_, b.layout)) {
    try {
      settings_.kind = SolverKind::direct;
      solver_.emplace(et_, settings_);
    } catch (const OutOfMemory&) {
      settings_.kind = SolverKind::diagonal;
    }
  }
  if (!solver_) solver_.emplace(et_, settings_);
  Block x = solver_->solve(b);
  if (stiff_) add_scaled(x.local, 1, solver_->solve(AccurateSum(b).add(-1, et_, x).value()).local);
  return x;
}

}  // namespace pdre
