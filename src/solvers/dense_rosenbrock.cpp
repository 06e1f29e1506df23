#include "solvers/dense_rosenbrock.hpp"

#include <algorithm>
#include <utility>

#include "core/compat.hpp"
#include "dense/riccati.hpp"

namespace pdre {
namespace {

void pack(const Matrix& a, Vec target) {
  double* values = nullptr;
  check(VecGetArray(target, &values));
  std::copy_n(a.data(), a.size(), values);
  check(VecRestoreArray(target, &values));
}

}  // namespace

Rosenbrock::Rosenbrock(const ReducedEquation& equation, const std::string& prefix, bool adaptive)
    : equation_(equation), constant_(outer(tr(equation.C))) {
  const auto size = static_cast<PetscInt>(constant_.size());
  check(VecCreateSeq(PETSC_COMM_SELF, size, state_.out()));
  check(MatCreateShell(PETSC_COMM_SELF, size, size, size, size, this, jacobian_.out()));
  set_shell_operation(jacobian_, MATOP_MULT, apply_jacobian);

  check(TSCreate(PETSC_COMM_SELF, ts_.out()));
  check(TSSetOptionsPrefix(ts_, prefix.c_str()));
  check(TSSetType(ts_, TSROSW));
  check(TSRosWSetType(ts_, TSROSW4L));
  check(TSSetSolution(ts_, state_));
  check(TSSetIFunction(ts_, nullptr, residual, this));
  check(TSSetIJacobian(ts_, jacobian_, jacobian_, linearize, this));
  // TS wants an end, but the caller decides on it.
  check(TSSetMaxTime(ts_, PETSC_MAX_REAL / 2));
  check(TSSetExactFinalTime(ts_, TS_EXACTFINALTIME_STEPOVER));
  check(TSSetMaxStepRejections(ts_, 100));
  check(TSSetErrorIfStepFails(ts_, PETSC_FALSE));
  TSAdapt adapt = nullptr;
  check(TSGetAdapt(ts_, &adapt));
  check(TSAdaptSetType(adapt, adaptive ? TSADAPTBASIC : TSADAPTNONE));
  check(TSAdaptSetStepLimits(adapt, 0, PETSC_MAX_REAL));
  set_up_stage_solver(prefix + "ts_");
  try {
    check(TSSetFromOptions(ts_));
  } catch (const PetscFailure& failure) {
    throw InputError(failure.what());
  }
}

// It gets a prefix of its own, since -dre_ksp_* and -dre_pc_* are meant for the sparse matrices.
void Rosenbrock::set_up_stage_solver(const std::string& prefix) {
  SNES snes = nullptr;
  KSP ksp = nullptr;
  PC pc = nullptr;
  check(TSGetSNES(ts_, &snes));
  check(SNESSetOptionsPrefix(snes, prefix.c_str()));
  check(SNESGetKSP(snes, &ksp));
  check(KSPSetType(ksp, KSPPREONLY));
  check(KSPGetPC(ksp, &pc));
  check(PCSetType(pc, PCSHELL));
  check(PCShellSetContext(pc, this));
  check(PCShellSetApply(pc, solve_stage));
}

Rosenbrock::Step Rosenbrock::advance(Matrix& x, double length, double tolerance) {
  pack(x, state_);
  // The equation is autonomous, so each step starts at 0 and its end is its exact length.
  check(TSSetTime(ts_, 0));
  check(TSSetTimeStep(ts_, length));
  // TS measures the root mean square of the n² entries.
  check(TSSetTolerances(ts_, tolerance / x.rows(), nullptr, 0, nullptr));
  const PetscErrorCode code = TSStep(ts_);
  if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
  TSConvergedReason reason = TS_CONVERGED_ITERATING;
  check(TSGetConvergedReason(ts_, &reason));
  if (code == PETSC_ERR_FP) throw Breakdown("the solution overflowed");
  check(code);
  if (reason < 0) throw Breakdown(std::string("TS ended with ") + TSConvergedReasons[reason]);

  x = unpack(state_);
  Step step;
  check(TSGetTime(ts_, &step.taken));
  check(TSGetTimeStep(ts_, &step.next));
  return step;
}

std::string Rosenbrock::name() const {
  TSType type = nullptr;
  check(TSGetType(ts_, &type));
  if (std::string(type) != TSROSW) return type;
  check(TSRosWGetType(ts_, &type));
  return std::string("Rosenbrock ") + type;
}

Matrix Rosenbrock::unpack(Vec x) const {
  const int n = equation_.size();
  const double* values = nullptr;
  check(VecGetArrayRead(x, &values));
  Matrix result = copy(View(values, n, n, n));
  check(VecRestoreArrayRead(x, &values));
  symmetrize(result);
  return result;
}

template <class Work>
PetscErrorCode Rosenbrock::guarded(void* self, const Work& work) noexcept {
  auto& rosenbrock = *static_cast<Rosenbrock*>(self);
  try {
    work(rosenbrock);
    return kPetscSuccess;
  } catch (...) {
    rosenbrock.failure_ = std::current_exception();
    return PETSC_ERR_LIB;
  }
}

PetscErrorCode Rosenbrock::residual(TS, PetscReal, Vec x, Vec slope, Vec result, void* self) {
  return guarded(self, [&](Rosenbrock& r) {
    pack(riccati_residual(r.equation_.A, r.equation_.B, r.constant_, r.unpack(x)), result);
    check(VecAYPX(result, -1, slope));
  });
}

PetscErrorCode Rosenbrock::linearize(TS, PetscReal, Vec x, Vec, PetscReal shift, Mat, Mat,
                                     void* self) {
  return guarded(self, [&](Rosenbrock& r) {
    r.stage_ = r.equation_.A - r.equation_.B * tr(r.unpack(x) * r.equation_.B);
    add_to_diagonal(r.stage_, -shift / 2);
    r.stage_schur_ = real_schur(r.stage_);
  });
}

PetscErrorCode Rosenbrock::apply_jacobian(Mat shell, Vec x, Vec result) {
  void* self = nullptr;
  PetscCall(MatShellGetContext(shell, static_cast<void*>(&self)));
  return guarded(self, [&](Rosenbrock& r) {
    const Matrix product = r.unpack(x) * r.stage_;
    pack(-1 * (product + tr(product)), result);
  });
}

PetscErrorCode Rosenbrock::solve_stage(PC pc, Vec b, Vec result) {
  void* self = nullptr;
  PetscCall(PCShellGetContext(pc, static_cast<void*>(&self)));
  return guarded(self,
                 [&](Rosenbrock& r) { pack(solve_lyapunov(r.stage_schur_, r.unpack(b)), result); });
}

}  // namespace pdre
