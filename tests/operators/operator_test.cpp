#include "linalg/operator.hpp"
#include "operators/make_operator.hpp"

#include <gtest/gtest.h>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "dense/factor.hpp"
#include "models/model.hpp"
#include "operators/solver_defaults.hpp"
#include "problem/problem_data.hpp"
#include "support/reference.hpp"

namespace pdre::test {
namespace {

constexpr int kSize = 30;

Matrix tridiagonal(double below, double middle, double above) {
  Matrix a = middle * identity(kSize);
  for (int i = 1; i < kSize; ++i) {
    a(i, i - 1) = below;
    a(i - 1, i) = above;
  }
  return a;
}

std::unique_ptr<Operator> operator_of(const Matrix& a, const Matrix& e = {}, int held = 4) {
  const DistributedSystem system({.A = a, .B = Matrix(kSize, 1), .C = Matrix(1, kSize), .E = e});
  return make_operator(Problem(system.equation).data().source,
                       {.prefix = "", .max_factorizations = held});
}

double solve_error(Operator& pencil, const Matrix& shifted, double sigma, int width = 3) {
  const Matrix b = random_matrix(kSize, width, 9);
  return relative_error(gather(pencil.solve_shifted(sigma, distribute(b, pencil.layout()))),
                        solve_linear(copy(tr(shifted)), b));
}

TEST(Operator, SolvesWithTheTransposeAndRefactorsWhenFull) {
  const Matrix a = tridiagonal(3, -5, 1), e = tridiagonal(0.1, 1, 0.3);
  const auto pencil = operator_of(a, e, 2);
  int width = 0;
  for (const double sigma : {0.0, 1.0, 7.0, 0.0, 7.0}) {
    EXPECT_LT(solve_error(*pencil, a - sigma * e, sigma, ++width), 1e-12);
  }
}

TEST(Operator, TakesAnySolverFromTheOptionsAndRefinesALooseOne) {
  const Matrix a = tridiagonal(3, -5, 1);
  std::vector<const char*> choices{"-dre_pc_type jacobi -dre_ksp_rtol 1e-3",
                                   "-dre_ksp_type bcgs -dre_pc_type bjacobi"};
#ifdef PETSC_HAVE_SUPERLU_DIST
  // SuperLU_DIST cannot take a rank without rows.
  if (size_of(PETSC_COMM_WORLD) < 3)
    choices.push_back("-dre_pc_factor_mat_solver_type superlu_dist");
#endif
  for (const char* choice : choices) {
    const ScopedOptions options(choice);
    const auto pencil = operator_of(a);
    for (const int width : {4, 2}) EXPECT_LT(solve_error(*pencil, a, 0, width), 1e-9) << choice;
  }
}

TEST(Operator, ReportsASolverThatDoesNotSolve) {
  const Matrix a = tridiagonal(1, -2, 1);
  for (const char* choice :
       {"-dre_ksp_type preonly -dre_pc_type jacobi", "-dre_pc_type none -dre_ksp_max_it 2"}) {
    const ScopedOptions options(choice);
    EXPECT_THROW(solve_error(*operator_of(a), a, 0), SolveError) << choice;
  }
  const ScopedOptions options("-dre_pc_type no_such_type");
  EXPECT_THROW(solve_error(*operator_of(a), a, 0), InputError);
}

TEST(Operator, FactorsIndefiniteMatricesAndZeroDiagonals) {
  for (const Matrix& a : {tridiagonal(1, 0, 1), tridiagonal(1, 0, -1), tridiagonal(1, 3, 1)}) {
    EXPECT_LT(solve_error(*operator_of(a), a, 0), 1e-12);
  }
}

TEST(Operator, ProvesNoAbscissaBelowAnEigenvalue) {
  const auto pencil = operator_of(tridiagonal(1, 1, 1));  // The largest is just below 3.
  for (const double pole : {1.5, 5.0})
    pencil->solve_shifted(pole, random_block(pencil->layout(), 1, 1));
  EXPECT_GE(pencil->proven_abscissa(), 5);
}

TEST(Operator, FindsTheRatesOfARingAndThoseBelowAPenalty) {
  Matrix ring = tridiagonal(7, 0, 0);  // Its eigenvalues lie on the circle of radius 7.
  ring(0, kSize - 1) = 7;
  EXPECT_NEAR(operator_of(ring)->rates().fastest, 7, 1e-12);
  Matrix heat = tridiagonal(1, -2, 1);
  for (const double penalty : {-1e12, 1e12}) {
    heat(0, 0) = penalty;
    const Rates rates = operator_of(heat)->rates();
    EXPECT_NEAR(rates.fastest, 1e12, 1);
    const double bulk = penalty < 0 ? 4 : 1e12;  // A mode that grows is never left out.
    EXPECT_NEAR(rates.bulk, bulk, bulk / 4);
  }
}

TEST(Operator, NoticesASingularShift) {
  Matrix neumann = tridiagonal(0.1, -0.2, 0.1);
  neumann(0, 0) = neumann(kSize - 1, kSize - 1) = -0.1;
  const auto pencil = operator_of(neumann);
  EXPECT_THROW(pencil->solve_shifted(0, random_block(pencil->layout(), 2, 1)), SingularShift);
  EXPECT_LT(solve_error(*pencil, neumann - identity(kSize), 1), 1e-13);
}

TEST(Operator, ProjectsInTheInnerProductOfADefiniteMassMatrixOnly) {
  const Matrix a = tridiagonal(1, -2, 1), x = random_matrix(kSize, 2, 1), unit = identity(kSize);
  // The last is symmetric with a positive diagonal, but indefinite.
  for (const auto& [e, metric] : {std::pair{Matrix(), unit},
                                  {tridiagonal(1, 4, 1), tridiagonal(1, 4, 1)},
                                  {tridiagonal(1, 4, 2), unit},
                                  {tridiagonal(1, 1.5, 1), unit}}) {
    const auto pencil = operator_of(a, e);
    const Block block = distribute(x, pencil->layout());
    EXPECT_LT(relative_error(gather(pencil->inner_product().weighted(block)), metric * x), 1e-14);
    EXPECT_LT(relative_error(gather(pencil->inner_product().tested(block)),
                             metric * solve_linear(e.empty() ? unit : copy(tr(e)), x)),
              1e-11);
  }
  Matrix singular = tridiagonal(-0.1, 0.2, -0.1);
  singular(0, 0) = singular(kSize - 1, kSize - 1) = 0.1;
  EXPECT_THROW(operator_of(a, singular), InputError);
}

TEST(SolverDefaults, ExpectLargeFillInThreeDimensionsOnly) {
  for (const auto& [name, grid, large] :
       {std::tuple{"convdiff2d", 180, false}, std::tuple{"convdiff3d", 32, true}}) {
    const Model model = built_in_model(PETSC_COMM_WORLD, {.name = name, .grid = grid});
    check(MatScale(model.equation.A, -1));
    EXPECT_EQ(fill_is_too_large(model.equation.A, Layout::of_rows(model.equation.A)), large);
  }
}

}  // namespace
}  // namespace pdre::test
