// Solves a Riccati equation for matrices of the program's own, here a rod that is heated at one
// end and measured in the middle. Options such as -dre_rtol 1e-9 -dre_monitor apply.

#include <pdre/pdre.hpp>

namespace {

constexpr PetscInt n = 200;

PetscErrorCode build_rod(Mat* A, Mat* B, Mat* C) {
  PetscInt first = 0, end = 0;
  PetscCall(
      MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 3, nullptr, 2, nullptr, A));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, 1, nullptr, B));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, 1, n, nullptr, C));
  PetscCall(MatGetOwnershipRange(*A, &first, &end));
  for (PetscInt i = first; i < end; ++i) {
    if (i > 0) PetscCall(MatSetValue(*A, i, i - 1, 1e3, INSERT_VALUES));
    PetscCall(MatSetValue(*A, i, i, -2e3, INSERT_VALUES));
    if (i < n - 1) PetscCall(MatSetValue(*A, i, i + 1, 1e3, INSERT_VALUES));
  }
  PetscCall(MatSetValue(*B, 0, 0, 1e3, INSERT_VALUES));
  PetscCall(MatSetValue(*C, 0, n / 2, 1, INSERT_VALUES));
  for (Mat matrix : {*A, *B, *C}) {
    PetscCall(MatAssemblyBegin(matrix, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(matrix, MAT_FINAL_ASSEMBLY));
  }
  return PetscErrorCode{};
}

}  // namespace

int main(int argc, char** argv) {
  PetscCall(PetscInitialize(&argc, &argv, nullptr, nullptr));
  pdre::Handle<Mat> A, B, C;
  PetscCall(build_rod(A.out(), B.out(), C.out()));

  const pdre::Problem problem({.A = A, .B = B, .C = C, .R = {{0.1}}, .final_time = 5});
  const pdre::Solution solution = pdre::solve(problem, pdre::options_from_database());

  // X(t) = V Y(t) Vᵀ is never formed. The optimal cost from the state x is xᵀX(T)x.
  pdre::Handle<Vec> x, Xx;
  PetscScalar cost = 0;
  PetscCall(MatCreateVecs(A, x.out(), Xx.out()));
  PetscCall(VecSet(x, 1));
  solution.apply(5, x, Xx);
  PetscCall(VecDot(x, Xx, &cost));
  PetscCall(
      PetscPrintf(PETSC_COMM_WORLD, "%s, cost %.8f\n", to_string(solution.reason()).c_str(), cost));
  PetscCall(PetscFinalize());
  return solution.converged() ? 0 : 3;
}
