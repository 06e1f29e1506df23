#include "direct/sweep_pc.hpp"

#ifdef PDRE_HAVE_SUITESPARSE

#include <petsc/private/pcimpl.h>

#include "core/check.hpp"
#include "core/compat.hpp"
#include "core/mpi.hpp"
#include "direct/substructures.hpp"

namespace pdre {
namespace {

Substructures& solver_of(PC pc) { return *static_cast<Substructures*>(pc->data); }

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

PetscErrorCode set_up(PC pc) {
  return guarded([pc] {
    const bool alone = size_of(PetscObjectComm(as_object(pc))) == 1;
    PetscBool aij = PETSC_FALSE;
    check(PetscObjectTypeCompare(as_object(pc->pmat), alone ? MATSEQAIJ : MATMPIAIJ, &aij));
    if (aij == PETSC_FALSE) throw PetscFailure("sweep needs an assembled matrix");
    pc->failedreason = solver_of(pc).factor(pc->pmat);
  });
}

void solve(PC pc, const double* b, PetscInt b_stride, PetscInt cols, double* x, PetscInt x_stride) {
  if (!solver_of(pc).factored())
    throw PetscFailure("sweep has no factors, since the matrix is singular");
  PetscInt rows = 0;
  check(MatGetLocalSize(pc->pmat, &rows, nullptr));
  const View block(b, static_cast<int>(rows), static_cast<int>(cols), static_cast<int>(b_stride));
  solver_of(pc).solve(block, x, static_cast<int>(x_stride));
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
    if (ascii == PETSC_FALSE || !solver_of(pc).factored()) return;
    const Supernodal& lower = solver_of(pc).own_factors().lower;
    check(PetscViewerASCIIPrintf(
        viewer, "  factored by %s; on the first rank, L has %zu entries in %zu supernodes\n",
        sweep_package(pc).c_str(), lower.values.size(), lower.nodes.size()));
  });
}

PetscErrorCode destroy(PC pc) {
  delete static_cast<Substructures*>(std::exchange(pc->data, nullptr));
  return kPetscSuccess;
}

PetscErrorCode create(PC pc) {
  return guarded([pc] {
    pc->data = new Substructures;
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
  return !solver_of(pc).factored() ? "" : solver_of(pc).definite() ? PCCHOLESKY : PCLU;
}

}  // namespace pdre

#else

bool pdre::register_sweep_pc() { return false; }
std::string pdre::sweep_package(PC /*pc*/) { return {}; }

#endif
