#include <gtest/gtest.h>

#include "core/check.hpp"
#include "core/machine.hpp"
#include "core/mpi.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "models/model.hpp"
#include "operators/linear_solver.hpp"
#include "operators/make_operator.hpp"
#include "problem/problem_data.hpp"
#include "support/reference.hpp"

namespace pdre::test {
namespace {

#ifdef PETSC_HAVE_MUMPS

// [εM M; M 0] for a grid's M, which has no pivot where the analysis expects one.
Handle<Mat> saddle_matrix() {
  constexpr PetscInt kGrid = 40, kHalf = kGrid * kGrid;
  const Model model = built_in_model(PETSC_COMM_WORLD, {.name = "convdiff2d", .grid = kGrid});
  const Mat m = model.equation.A;
  return SparseBuilder()
      .add(1e-6, m)
      .add(1, m, 0, kHalf)
      .add(1, m, kHalf, 0)
      .matrix({PETSC_COMM_WORLD, PETSC_DECIDE, 2 * kHalf});
}

// The message if the solver fails for memory, and otherwise nothing.
std::string memory_failure(const std::string& more_options) {
  const ScopedOptions options(("-dre_pc_factor_mat_solver_type mumps " + more_options).c_str());
  const Handle<Mat> matrix = saddle_matrix();
  const Block x = random_block(Layout::of_rows(matrix), 1, 1);
  try {
    const Block found =
        LinearSolver(matrix, {.prefix = "dre_", .name = "E"}).solve(product(matrix, x));
    EXPECT_LT(relative_error(gather(found), gather(x)), 1e-8);
    return "";
  } catch (const OutOfMemory& error) {
    return error.what();
  }
}

TEST(Mumps, GetsMoreWorkspaceUnlessTheOptionsFixIt) {
  EXPECT_EQ(memory_failure(""), "");
  const std::string message = memory_failure("-dre_mat_mumps_icntl_14 35");
  EXPECT_NE(message.find("Raise -dre_mat_mumps_icntl_14"), std::string::npos) << message;
}

TEST(Mumps, DoesNotCallTooLittleMemoryASingularMatrix) {
  const std::string message = memory_failure("-dre_mat_mumps_icntl_23 1");
  EXPECT_NE(message.find("MUMPS error"), std::string::npos) << message;
  EXPECT_EQ(message.find("singular"), std::string::npos) << message;
}

#endif

TEST(ComplexShifts, GetTheKindOfSolverThatRealOnesGet) {
  const Model model = built_in_model(PETSC_COMM_WORLD, {.name = "convdiff3d", .grid = 28});
  const auto pencil = make_operator(Problem(model.equation).data().source, {});
  const Block b = random_block(pencil->layout(), 1, 1);
  // The imaginary part outweighs the diagonal.
  const std::complex<double> pole(300, 6000);
  const auto [x, y] = pencil->solve_complex(pole, b);
  EXPECT_NE(pencil->description().find("complex shifts fgmres"), std::string::npos)
      << pencil->description();
  const Matrix real =
      pencil->apply_at(x).local - pole.real() * x.local + pole.imag() * y.local - b.local;
  const Matrix imaginary =
      pencil->apply_at(y).local - pole.real() * y.local - pole.imag() * x.local;
  EXPECT_LT(norm(Block(b.layout, beside(real, imaginary))), 1e-9 * norm(b));
}

}  // namespace
}  // namespace pdre::test
