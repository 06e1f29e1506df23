#include "direct/sweep_pc.hpp"

#ifdef PDRE_HAVE_SUITESPARSE

#include <petsc/private/pcimpl.h>

#include "core/check.hpp"
#include "core/compat.hpp"
#include "direct/suitesparse.hpp"

namespace pdre {
namespace {

struct State {
  std::shared_ptr<Analysis> analysis;
  std::optional<SparseFactors> factors;
  LargeArray<double> work;
};

State& state_of(PC pc) { return *static_cast<State*>(pc->data); }

// No exception crosses a PETSc callback.
template <class Work>
PetscErrorCode guarded(const Work& work) {
  try {
    work();
    return kPetscSuccess;
  } catch (const std::bad_alloc&) {
    SETERRQ(PETSC_COMM_SELF, PETSC_ERR_LIB, "out of memory");
  } catch (const std::exception& error) {
    SETERRQ(PETSC_COMM_SELF, PETSC_ERR_LIB, "%s", error.what());
  }
}

SparsePattern pattern_of(Mat a) {
  PetscBool sequential = PETSC_FALSE, done = PETSC_FALSE;
  check(PetscObjectTypeCompare(as_object(a), MATSEQAIJ, &sequential));
  if (sequential == PETSC_FALSE) throw PetscFailure("sweep needs an assembled matrix on one rank");
  PetscInt n = 0;
  const PetscInt *starts = nullptr, *columns = nullptr;
  check(MatGetRowIJ(a, 0, PETSC_FALSE, PETSC_FALSE, &n, &starts, &columns, &done));
  SparsePattern pattern{{starts, starts + n + 1}, {columns, columns + starts[n]}};
  check(MatRestoreRowIJ(a, 0, PETSC_FALSE, PETSC_FALSE, &n, &starts, &columns, &done));
  return pattern;
}

PetscErrorCode set_up(PC pc) {
  return guarded([pc] {
    State& state = state_of(pc);
    state.factors.reset();
    SparsePattern pattern = pattern_of(pc->pmat);
    const PetscScalar* values = nullptr;
    check(MatSeqAIJGetArrayRead(pc->pmat, &values));
    try {
      state.analysis = Analysis::of(std::move(pattern));
      state.factors = state.analysis->factor(values);
      pc->failedreason = state.factors ? PC_NOERROR : PC_FACTOR_NUMERIC_ZEROPIVOT;
    } catch (const std::bad_alloc&) {
      pc->failedreason = PC_FACTOR_OUTMEMORY;
    }
    check(MatSeqAIJRestoreArrayRead(pc->pmat, &values));
  });
}

void solve(PC pc, const double* b, PetscInt b_stride, PetscInt cols, double* x, PetscInt x_stride) {
  State& state = state_of(pc);
  if (!state.factors) throw PetscFailure("sweep has no factors, since the matrix is singular");
  const View block(b, state.factors->lower.size, static_cast<int>(cols),
                   static_cast<int>(b_stride));
  sweep(*state.factors, block, x, static_cast<int>(x_stride), state.work);
}

PetscErrorCode apply(PC pc, Vec b, Vec x) {
  return guarded([=] {
    const PetscScalar* in = nullptr;
    PetscScalar* out = nullptr;
    PetscInt n = 0;
    check(VecGetLocalSize(b, &n));
    check(VecGetArrayRead(b, &in));
    check(VecGetArrayWrite(x, &out));
    solve(pc, in, n, 1, out, n);
    check(VecRestoreArrayWrite(x, &out));
    check(VecRestoreArrayRead(b, &in));
  });
}

PetscErrorCode apply_to_block(PC pc, Mat b, Mat x) {
  return guarded([=] {
    const PetscScalar* in = nullptr;
    PetscScalar* out = nullptr;
    PetscInt cols = 0, in_stride = 0, out_stride = 0;
    check(MatGetSize(b, nullptr, &cols));
    check(MatDenseGetLDA(b, &in_stride));
    check(MatDenseGetLDA(x, &out_stride));
    check(MatDenseGetArrayRead(b, &in));
    check(MatDenseGetArrayWrite(x, &out));
    solve(pc, in, in_stride, cols, out, out_stride);
    check(MatDenseRestoreArrayWrite(x, &out));
    check(MatDenseRestoreArrayRead(b, &in));
  });
}

PetscErrorCode view(PC pc, PetscViewer viewer) {
  return guarded([=] {
    PetscBool ascii = PETSC_FALSE;
    check(PetscObjectTypeCompare(as_object(viewer), PETSCVIEWERASCII, &ascii));
    const auto& factors = state_of(pc).factors;
    if (ascii == PETSC_FALSE || !factors) return;
    check(PetscViewerASCIIPrintf(viewer, "  factored by %s; L has %zu entries in %zu supernodes\n",
                                 sweep_package(pc).c_str(), factors->lower.values.size(),
                                 factors->lower.nodes.size()));
  });
}

PetscErrorCode destroy(PC pc) {
  delete static_cast<State*>(std::exchange(pc->data, nullptr));
  return kPetscSuccess;
}

PetscErrorCode create(PC pc) {
  return guarded([pc] {
    pc->data = new State;
    pc->ops->setup = set_up;
    pc->ops->apply = apply;
    pc->ops->matapply = apply_to_block;
    pc->ops->view = view;
    pc->ops->destroy = destroy;
  });
}

}  // namespace

bool register_sweep_pc() {
  check(PCRegister(kSweepPc, create));
  return true;
}

std::string sweep_package(PC pc) {
  const auto& factors = state_of(pc).factors;
  return !factors ? "" : factors->upper_transposed ? "umfpack" : "cholmod";
}

}  // namespace pdre

#else

bool pdre::register_sweep_pc() { return false; }
std::string pdre::sweep_package(PC /*pc*/) { return {}; }

#endif
