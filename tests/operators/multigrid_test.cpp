#include "operators/multigrid.hpp"

#include <gtest/gtest.h>

#include <array>

#include "core/check.hpp"
#include "linalg/sparse_builder.hpp"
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
class BareMultigrid : public testing::TestWithParam<const char*> {
 protected:
  void set_up(Mat a) {
    PC pc = nullptr;
    check(KSPCreate(PETSC_COMM_WORLD, ksp_.out()));
    check(KSPSetOperators(ksp_, a, a));
    check(KSPSetType(ksp_, KSPFGMRES));
    check(KSPSetTolerances(ksp_, 1e-10, 0, PETSC_DEFAULT, 14));
    check(KSPGetPC(ksp_, &pc));
    check(PCSetType(pc, GetParam()));
    check(KSPSetUp(ksp_));
    multigrid_.emplace(ksp_);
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

TEST_P(BareMultigrid, SolvesBlocksOfAnyWidthInFewIterations) {
  const Handle<Mat> a = cube_matrix(0, {-1.1, 2, -0.9});
  set_up(a);
  for (const int width : {1, 2, 3, 9}) {
    EXPECT_LT(error_of([&](const Block& b) { return solve(b); }, a, width), 2e-8) << width;
    EXPECT_EQ(passes_, (width + 3) / 4);
  }
}

TEST_P(BareMultigrid, TakesFewerColumnsAtATimeWhenMemoryIsScarce) {
  const Handle<Mat> a = cube_matrix(1, kDiffusion);
  set_up(a);
  const ScopedMemoryLimit limit(1);
  EXPECT_LT(error_of([&](const Block& b) { return solve(b); }, a, 3), 1e-8);
  EXPECT_EQ(passes_, 3);
}

INSTANTIATE_TEST_SUITE_P(Gamg, BareMultigrid, testing::Values(PCGAMG));
#ifdef PETSC_HAVE_HYPRE
INSTANTIATE_TEST_SUITE_P(Hypre, BareMultigrid, testing::Values(PCHYPRE));
#endif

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
