#include <gtest/gtest.h>

#include <csignal>
#include <random>

#include "core/check.hpp"
#include "core/machine.hpp"
#include "core/mpi.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "models/model.hpp"
#include "operators/linear_solver.hpp"
#include "operators/make_operator.hpp"
#include "operators/solver_memory.hpp"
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

TEST(Mumps, PlansForASingleRankWithoutTheWorkspaceOfTheOthers) {
  const auto bytes_on_one = [](MPI_Comm comm) {
    const Model model = built_in_model(comm, {.name = "convdiff2d", .grid = 150});
    return least_solver_bytes(model.equation.A, {.prefix = "dre_", .name = "A"}, 1);
  };
  // An analysis on several ranks counts buffers for messages, which show on so small a matrix.
  const double ratio = bytes_on_one(PETSC_COMM_WORLD) / bytes_on_one(PETSC_COMM_SELF);
  EXPECT_GT(ratio, 0.8);
  EXPECT_LT(ratio, 2);
}

TEST(Mumps, DoesNotCallTooLittleMemoryASingularMatrix) {
  const std::string message = memory_failure("-dre_mat_mumps_icntl_23 1");
  EXPECT_NE(message.find("MUMPS error"), std::string::npos) << message;
  EXPECT_EQ(message.find("singular"), std::string::npos) << message;
}

#endif

#ifdef PETSC_HAVE_SUITESPARSE

// A random graph fills in so much that the dearest ordering is tried. METIS's own would catch
// SIGTERM while it runs, and then put the handler back without its flags.
TEST(Ordering, LeavesTheHandlerOfSigtermAlone) {
  if (size_of(PETSC_COMM_WORLD) > 1) GTEST_SKIP();
  constexpr PetscInt kNodes = 4500, kEdges = 8 * kNodes;
  std::mt19937 random(1);
  SparseBuilder builder;
  for (PetscInt i = 0; i < kNodes; ++i) builder.add(i, i, 100);
  for (PetscInt edge = 0; edge < kEdges; ++edge) {
    const auto i = static_cast<PetscInt>(random() % kNodes), j = edge % kNodes;
    builder.add(i, j, -1);
    builder.add(j, i, -1);
  }
  const Handle<Mat> matrix = builder.matrix({PETSC_COMM_WORLD, kNodes, kNodes});
  for (const char* words : {"", "-dre_pc_type cholesky -dre_pc_factor_mat_solver_type cholmod"}) {
    const ScopedOptions options(words);
    struct sigaction own {
    }, before{};
    own.sa_sigaction = [](int, siginfo_t*, void*) {};
    own.sa_flags = SA_SIGINFO;
    sigaction(SIGTERM, &own, &before);
    const LinearSolver solver(matrix, {.prefix = "dre_", .name = "E", .symmetric = true});
    sigaction(SIGTERM, &before, &own);
    EXPECT_NE(own.sa_flags & SA_SIGINFO, 0) << solver.description();
  }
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
