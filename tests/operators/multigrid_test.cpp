#include "operators/multigrid.hpp"

#include <gtest/gtest.h>

#include <algorithm>
#include <array>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "operators/coarsening.hpp"
#include "operators/complex_solvers.hpp"
#include "operators/ksp_solver.hpp"
#include "support/reference.hpp"
#include "support/resource_limit.hpp"

namespace pdre::test {
namespace {

// Enough for a level between the finest and the one that is inverted.
constexpr int kSide = 18, kSize = kSide * kSide * kSide;

// The weights of the node before, the node itself and the one after, along one axis.
using Stencil = std::array<double, 3>;
constexpr Stencil kIdentity{0, 1, 0}, kDiffusion{-1, 2, -1}, kMass{1. / 6, 4. / 6, 1. / 6};

// shift · mass⊗mass⊗mass, plus `stiffness` along each axis in turn with `mass` along the others.
Handle<Mat> cube_matrix(double shift, const Stencil& stiffness, const Stencil& mass = kIdentity) {
  const Layout layout = test_layout(kSize);
  SparseBuilder builder;
  for (PetscInt i = layout.first_row(); i < layout.first_row() + layout.local_rows(); ++i) {
    for (int neighbour = 0; neighbour < 27; ++neighbour) {
      double value = shift, masses = 1;
      PetscInt column = i;
      for (int stride = 1, rest = neighbour; stride < kSize; stride *= kSide, rest /= 3) {
        const int k = rest % 3;
        const PetscInt position = i / stride % kSide + k - 1;
        value = value * mass[k] + masses * stiffness[k];
        masses *= mass[k];
        column += (k - 1) * stride;
        if (position < 0 || position == kSide) value = masses = 0;
      }
      builder.add(i, column, value);
    }
  }
  return builder.matrix(layout);
}

KspSolver solver_for(Mat a) {
  return {a, {.prefix = "dre_", .name = "A", .rtol = 1e-10, .kind = SolverKind::multigrid}};
}

// The largest relative error of a column, for known solutions of very different sizes and a zero.
double error_of(const BlockMap& solve, Mat a, int width) {
  Block x = signed_random_block(Layout::of_rows(a), width, 1);
  const std::vector<double> sizes{1, 1e-150, 1e150, 1e-8, 1, 0, 1, 1, 1};
  scale_columns(x.local, {sizes.begin(), sizes.begin() + width});
  Block error = solve(map_columns(x, [a](Vec in, Vec out) { check(MatMult(a, in, out)); }));
  add_scaled(error.local, -1, x.local);
  const std::vector<double> errors = column_norms(error), norms = column_norms(x);
  double largest = 0;
  for (int j = 0; j < width; ++j) {
    if (errors[j] != 0 && !(errors[j] <= largest * norms[j])) largest = errors[j] / norms[j];
  }
  return largest;
}

double error_of(KspSolver& solver, Mat a, int width) {
  return error_of([&](const Block& b) { return solver.solve(b, 0); }, a, width);
}

bool uses_blocks(const KspSolver& solver) {
  return solver.description().starts_with("fgmres with block multigrid");
}

// Without KspSolver, whose refinement would make up for a poor cycle.
class BareMultigrid : public testing::Test {
 protected:
  void set_up(Mat a, int iterations) {
    check(KSPCreate(PETSC_COMM_WORLD, ksp_.out()));
    check(KSPSetType(ksp_, KSPFGMRES));
    check(KSPSetTolerances(ksp_, 1e-10, 0, PETSC_DEFAULT, iterations));
    multigrid_.emplace(a, ksp_);
  }

  double error_for(Mat a, int width) {
    return error_of([&](const Block& b) { return solve(b); }, a, width);
  }

  Block solve(const Block& b) {
    passes_ = 0;
    return multigrid_->solve(b, [&](Vec in, Vec out) {
      ++passes_;
      check(KSPSolve(ksp_, in, out));
    });
  }

  Handle<KSP> ksp_;
  std::optional<Multigrid> multigrid_;
  int passes_ = 0;
};

TEST_F(BareMultigrid, SolvesBlocksOfAnyWidthInFewIterations) {
  const Handle<Mat> a = cube_matrix(0, {-1.1, 2, -0.9});
  set_up(a, 8);
  for (const int width : {1, 2, 3, 9}) {
    EXPECT_LT(error_for(a, width), 2e-8) << width;
    EXPECT_EQ(passes_, (width + 3) / 4);
  }
}

TEST_F(BareMultigrid, TakesFewerColumnsAtATimeWhenMemoryIsScarce) {
  const Handle<Mat> a = cube_matrix(1, kDiffusion);
  set_up(a, 8);
  const ScopedMemoryLimit limit(1);
  EXPECT_LT(error_for(a, 3), 1e-8);
  EXPECT_EQ(passes_, 3);
}

TEST_F(BareMultigrid, TakesAParallelMatrixOnAnyNumberOfRanks) {
  Handle<Mat> a;
  check(MatConvert(cube_matrix(0, kDiffusion), MATMPIAIJ, MAT_INITIAL_MATRIX, a.out()));
  set_up(a, 8);
  EXPECT_LT(error_for(a, 2), 2e-8);
}

TEST_F(BareMultigrid, CopesWithJumpsPenaltiesAndADenseRow) {
  // Conductances of 1 and 1e4 in a checkerboard, no flux through five faces, and a penalty on the
  // sixth. Row 0 also exchanges heat with the whole second half.
  const Layout layout = test_layout(kSize);
  SparseBuilder builder;
  const auto link = [&](PetscInt i, PetscInt j, double conductance) {
    for (const auto& [row, other] : {std::pair{i, j}, {j, i}}) {
      builder.add(row, row, conductance);
      builder.add(row, other, -conductance);
    }
  };
  for (PetscInt i = layout.first_row(); i < layout.first_row() + layout.local_rows(); ++i) {
    const PetscInt block = i % kSide / 5 + i / kSide % kSide / 5 + i / kSide / kSide / 5;
    for (int stride = 1; stride < kSize; stride *= kSide) {
      if (i / stride % kSide < kSide - 1) link(i, i + stride, block % 2 == 0 ? 1 : 1e4);
    }
    if (i % kSide == kSide - 1) builder.add(i, i, 1e7);
    if (i >= kSize / 2) link(i, 0, 1);
  }
  const Handle<Mat> a = builder.matrix(layout);
  set_up(a, 20);
  EXPECT_LT(error_for(a, 2), 1e-5);
}

TEST_F(BareMultigrid, ConvergesWhenMostOfARowIsOnOtherRanks) {
  // A trilinear mass matrix, whose diagonal is less than half of the rest, in no order.
  const Handle<Mat> ordered = cube_matrix(1e3, kDiffusion, kMass);
  const Layout layout = Layout::of_rows(ordered);
  const auto shuffled = [](PetscInt i) { return i * 2017 % kSize; };
  SparseBuilder builder;
  for (PetscInt i = layout.first_row(); i < layout.first_row() + layout.local_rows(); ++i) {
    for (const auto& [j, value] : row_of(ordered, i)) builder.add(shuffled(i), shuffled(j), value);
  }
  const Handle<Mat> a = builder.matrix(layout);
  set_up(a, 15);
  EXPECT_LT(error_for(a, 2), 1e-8);
}

TEST_F(BareMultigrid, ConvergesForCentralDifferencesOfAStrongFlow) {
  const Handle<Mat> a = cube_matrix(0.1, {-4, 2, 2});
  set_up(a, 25);
  EXPECT_LT(error_for(a, 2), 1e-8);
}

TEST_F(BareMultigrid, ConvergesForAFlowThatPilesUpAtAWall) {
  // Upwind fluxes that conserve mass, in a closed box.
  const Layout layout = test_layout(kSize);
  SparseBuilder builder;
  const auto flux = [&](PetscInt from, PetscInt to, double rate) {
    builder.add(from, from, rate);
    builder.add(to, from, -rate);
  };
  for (PetscInt i = layout.first_row(); i < layout.first_row() + layout.local_rows(); ++i) {
    builder.add(i, i, 1);
    for (int stride = 1, speed = 90; stride < kSize; stride *= kSide, speed /= 3) {
      if (i / stride % kSide == kSide - 1) continue;
      flux(i, i + stride, 1 + speed);
      flux(i + stride, i, 1);
    }
  }
  const Handle<Mat> a = builder.matrix(layout);
  set_up(a, 20);
  EXPECT_LT(error_for(a, 2), 1e-6);
}

TEST(Multigrid, SolvesWithAShiftNearTheImaginaryAxis) {
  const ScopedOptions options("-dre_ksp_max_it 25");
  const Handle<Mat> a = cube_matrix(0, kDiffusion, kMass);
  check(MatScale(a, -1));
  const Block b = signed_random_block(Layout::of_rows(a), 2, 1);
  const std::complex<double> pole(0.01, 0.2);
  ComplexSolvers solvers(a, nullptr, SolverKind::multigrid, {});
  const ComplexBlock x = solvers.solve(pole, b);
  EXPECT_NE(solvers.description().find("block multigrid"), std::string::npos);
  Block residual = product(a, x.real);
  add_scaled(residual.local, -pole.real(), x.real.local);
  add_scaled(residual.local, pole.imag(), x.imaginary.local);
  add_scaled(residual.local, -1, b.local);
  EXPECT_LT(norm(residual), 1e-8 * norm(b));
}

Matrix interpolation_for(Mat a, std::vector<double>& fields) {
  GhostedRows jacobi = GhostedRows(a).where([](int i, int j, double) { return i != j; });
  for (double& value : jacobi.values) value /= -6;
  return gather(coarsen(jacobi, Layout::of_rows(a), fields));
}

TEST(Coarsening, OfARegularGridIsTrilinearHoweverTheRowsAreSplit) {
  const Handle<Mat> a = cube_matrix(0, kDiffusion);
  std::vector<double> fields(Layout::of_rows(a).local_rows());
  const Matrix p = interpolation_for(a, fields);
  ASSERT_EQ(p.cols(), kSize / 8);
  // The seed is the middle row, at (0, 0, 9). Weights fall off near the boundary.
  const auto hat = [](int x, int at) { return std::max(1 - std::abs(x - at) / 2.0, 0.0); };
  constexpr int kHalf = kSide / 2;
  double largest = 0;
  for (int i = 0; i < kSize; ++i) {
    const std::array x{i % kSide, i / kSide % kSide, i / kSide / kSide};
    if (std::ranges::min(x) < 2 || std::ranges::max(x) > kSide - 3) continue;
    for (int j = 0; j < p.cols(); ++j) {
      const double wanted = hat(x[0], j % kHalf * 2) * hat(x[1], j / kHalf % kHalf * 2) *
                            hat(x[2], j / kHalf / kHalf * 2 + 1);
      largest = std::max(largest, std::abs(p(i, j) - wanted));
    }
  }
  EXPECT_LT(largest, 1e-6);
}

TEST(Coarsening, ThinsAFlowWhicheverWayItRuns) {
  for (const Stencil& upwind : {Stencil{-2, 2, 0}, Stencil{0, 2, -2}}) {
    const Handle<Mat> a = cube_matrix(0, upwind);
    std::vector<double> fields(Layout::of_rows(a).local_rows());
    EXPECT_LT(interpolation_for(a, fields).cols(), kSize / 4);
  }
}

TEST(Coarsening, KeepsFieldsApart) {
  const Handle<Mat> a = cube_matrix(0, kDiffusion);
  const Layout layout = Layout::of_rows(a);
  const auto field_of = [](PetscInt row) { return row % kSide < 7 ? 1.0 : 2.0; };
  std::vector<double> fields(layout.local_rows());
  for (int i = 0; i < layout.local_rows(); ++i) fields[i] = field_of(layout.first_row() + i);
  const Matrix p = interpolation_for(a, fields);
  const std::vector<double> coarse = gathered(layout.comm(), fields);
  ASSERT_EQ(std::ssize(coarse), p.cols());
  int within = 0, across = 0;
  for (int j = 0; j < p.cols(); ++j) {
    for (int i = 0; i < kSize; ++i) (coarse[j] == field_of(i) ? within : across) += p(i, j) != 0;
  }
  EXPECT_GE(within, kSize);
  EXPECT_EQ(across, 0);
}

TEST(Multigrid, SolvesDiffusionConvectionAndFiniteElementsWithAnyShift) {
  const ScopedOptions options("-dre_ksp_max_it 25");
  constexpr Stencil kUpwind{-101, 102, -1};
  // The largest shifts leave nothing to coarsen.
  for (const Handle<Mat>& a :
       {cube_matrix(0, kDiffusion), cube_matrix(1e6, kDiffusion), cube_matrix(0.1, kUpwind),
        cube_matrix(0.1, kDiffusion, kMass), cube_matrix(1e6, kDiffusion, kMass)}) {
    KspSolver solver = solver_for(a);
    EXPECT_LT(error_of(solver, a, 4), 1e-8);
    EXPECT_TRUE(uses_blocks(solver)) << solver.description();
  }
}

TEST(Multigrid, FollowsNewValues) {
  const Handle<Mat> a = cube_matrix(100, kDiffusion);
  KspSolver solver = solver_for(a);
  EXPECT_LT(error_of(solver, a, 2), 1e-8);
  check(MatShift(a, -100));
  solver.refactor("A");
  EXPECT_LT(error_of(solver, a, 3), 1e-8);
  EXPECT_TRUE(uses_blocks(solver));
}

TEST(Multigrid, GivesWayToLuWhenItFails) {
  const ScopedOptions options("-dre_ksp_max_it 5");
  const Handle<Mat> a = cube_matrix(0.1, {-9, 2, 7});
  KspSolver solver = solver_for(a);
  EXPECT_TRUE(uses_blocks(solver));
  EXPECT_LT(error_of(solver, a, 3), 1e-10);
  EXPECT_FALSE(solver.iterative());
}

TEST(Multigrid, IsLeftToPetscIfTheOptionsSetItUp) {
  const Handle<Mat> a = cube_matrix(0.1, kDiffusion);
  for (const char* given : {"-dre_ksp_type cg", "-dre_pc_type gamg", "-dre_pc_use_amat"}) {
    const ScopedOptions options(given);
    KspSolver solver = solver_for(a);
    EXPECT_LT(error_of(solver, a, 1), 1e-7);
    EXPECT_EQ(solver.description().find("block"), std::string::npos) << given;
  }
}

TEST(Multigrid, StopsAtTheToleranceOfASolveOrOfTheOptions) {
  const Handle<Mat> a = cube_matrix(0.1, kDiffusion);
  const auto error_with = [&](const char* given) {
    const ScopedOptions options(given);
    KspSolver solver = solver_for(a);
    const double error = error_of([&](const Block& b) { return solver.solve(b, 1e-3); }, a, 3);
    EXPECT_TRUE(uses_blocks(solver));
    return error;
  };
  const double loose = error_with("");
  EXPECT_LT(error_with("-dre_ksp_rtol 1e-13"), 1e-11);
  EXPECT_TRUE(loose > 1e-7 && loose < 0.1) << loose;
}

}  // namespace
}  // namespace pdre::test
