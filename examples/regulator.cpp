// From a model to a tested controller: a cart, x'' = u, is to move one unit and be there at τ = 2.

#include <pdre/pdre.hpp>

namespace {

PetscErrorCode distribute(const pdre::Matrix& entries, Mat* a) {
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, entries.rows(),
                           entries.cols(), nullptr, a));
  for (int i = 0; i < entries.rows(); ++i) {
    for (int j = 0; j < entries.cols(); ++j) {
      PetscCall(MatSetValue(*a, i, j, entries(i, j), INSERT_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(*a, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*a, MAT_FINAL_ASSEMBLY));
  return PetscErrorCode{};
}

}  // namespace

int main(int argc, char** argv) {
  PetscCall(PetscInitialize(&argc, &argv, nullptr, nullptr));
  pdre::Handle<Mat> A, B, C;
  pdre::Handle<Vec> x0;
  PetscCall(distribute({{0, 1}, {0, 0}}, A.out()));
  PetscCall(distribute({{0}, {1}}, B.out()));
  PetscCall(distribute({{1, 0}}, C.out()));
  PetscCall(MatCreateVecs(A, x0.out(), nullptr));
  PetscCall(VecSet(x0, 0));

  const pdre::Problem problem({.A = A, .B = B, .C = C, .R = {{0.01}}, .final_time = 4});
  const pdre::Solution solution = pdre::solve(problem, pdre::options_from_database());

  const pdre::Regulator regulator(solution, {.times = {1, 2}, .values = {{0}, {1}}});
  const pdre::ClosedLoop loop = pdre::simulate(problem, regulator, x0);
  pdre::write_result(solution, loop, "cart.h5");

  const double first_input = regulator.input(0, x0)[0];
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "u(0) %.6f, predicted cost %.6f, achieved cost %.6f\n",
                        first_input, loop.predicted_cost, loop.controlled.cost));
  PetscCall(PetscFinalize());
  return solution.converged() ? 0 : 3;
}
