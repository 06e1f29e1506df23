#include "models/model.hpp"

#include <gtest/gtest.h>

#include <cmath>
#include <numbers>

#include "core/check.hpp"
#include "dense/factor.hpp"
#include "support/reference.hpp"

namespace pdre {
namespace {

using test::gather;
using test::relative_error;

// The largest difference between A u and the differential operator, for a product of sines.
double truncation_error(int dimensions, int grid) {
  constexpr double kPi = std::numbers::pi;
  const Model model = built_in_model(
      PETSC_COMM_WORLD, {.name = dimensions == 2 ? "convdiff2d" : "convdiff3d", .grid = grid});
  const Layout layout = Layout::of_rows(model.equation.A);
  Block u(layout, 1), wanted(layout, 1);
  for (int i = 0; i < layout.local_rows(); ++i) {
    const PetscInt row = layout.first_row() + i;
    const auto coordinate = [&](PetscInt index) { return (index % grid + 1.0) / (grid + 1); };
    const double x = coordinate(row), y = coordinate(row / grid);
    const double sx = std::sin(kPi * x), sy = std::sin(kPi * y);
    const double sz = dimensions == 2 ? 1 : std::sin(kPi * coordinate(row / grid / grid));
    u.local(i, 0) = sx * sy * sz;
    wanted.local(i, 0) = (20 * y - dimensions * kPi * kPi) * sx * sy * sz -
                         10 * x * y * kPi * std::cos(kPi * x) * sy * sz +
                         std::exp(x * x * y) * kPi * sx * std::cos(kPi * y) * sz;
  }
  const auto apply = [&](Vec in, Vec out) { check(MatMult(model.equation.A, in, out)); };
  return relative_error(gather(map_columns(u, apply)), gather(wanted));
}

Matrix tridiagonal(int n, double beside_diagonal, double on_diagonal) {
  Matrix a = on_diagonal * identity(n);
  for (int i = 1; i < n; ++i) a(i, i - 1) = a(i - 1, i) = beside_diagonal;
  return a;
}

TEST(ConvectionDiffusion, ApproximatesItsOperatorToSecondOrder) {
  for (const int dimensions : {2, 3}) {
    const double coarse = truncation_error(dimensions, 9), fine = truncation_error(dimensions, 19);
    EXPECT_LT(fine, 0.01);
    EXPECT_NEAR(coarse / fine, 4, 0.4) << dimensions << " dimensions";
  }
}

TEST(ConvectionDiffusion, IsPreallocatedExactly) {
  const Model model = built_in_model(PETSC_COMM_WORLD, {.name = "convdiff3d", .grid = 4});
  MatInfo info{};
  check(MatGetInfo(model.equation.A, MAT_GLOBAL_SUM, &info));
  EXPECT_EQ(info.nz_used, 7 * 64 - 6 * 16);
  EXPECT_EQ(info.nz_allocated, info.nz_used);
  EXPECT_EQ(info.mallocs, 0);
}

TEST(Models, AreTheSameOnAnyNumberOfRanks) {
  for (const PetscInt grid : {1, 5}) {
    const ModelSettings settings{.name = "convdiff2d", .grid = grid, .seed = 3};
    const Model shared = built_in_model(PETSC_COMM_WORLD, settings);
    const Model alone = built_in_model(PETSC_COMM_SELF, settings);
    for (const auto field : {&Equation::A, &Equation::B, &Equation::Ct, &Equation::Z0}) {
      EXPECT_EQ(norm(gather(shared.equation.*field) - gather(alone.equation.*field)), 0);
    }
  }
}

TEST(Models, HaveIndependentRandomDataThatFollowTheSeed) {
  const Model first = built_in_model(PETSC_COMM_WORLD, {.name = "convdiff2d", .grid = 4});
  const Model second = built_in_model(
      PETSC_COMM_WORLD, {.name = "convdiff2d", .grid = 4, .z0_columns = 0, .seed = 1});
  const Matrix B = gather(first.equation.B);
  EXPECT_EQ(B.cols(), 2);
  for (Mat other : {first.equation.Ct, first.equation.Z0, second.equation.B}) {
    EXPECT_GT(relative_error(gather(other), B), 0.3);
  }
  EXPECT_EQ(second.equation.Z0, nullptr);
}

TEST(Models, RefuseWhatCannotBeBuilt) {
  EXPECT_THROW(built_in_model(PETSC_COMM_WORLD, {.name = "heat2d"}), InputError);
  EXPECT_THROW(built_in_model(PETSC_COMM_WORLD, {.name = "heat1d", .grid = 0}), InputError);
  EXPECT_THROW(built_in_model(PETSC_COMM_WORLD, {.name = "convdiff3d", .grid = 100000}),
               InputError);
}

TEST(Heat, MatchesTheDenseMatricesOfItsDefinition) {
  for (const int n : {2, 17}) {
    const Matrix M = (1.0 / (6 * n)) * tridiagonal(n, 1, 4);
    const Matrix K = (-0.05 * n) * tridiagonal(n, -1, 2);
    const Matrix S = M - 0.01 * K;
    const Matrix A = -1 * solve_linear(S, M);

    const Model model = built_in_model(PETSC_COMM_WORLD, {.name = "heat1d", .grid = n});
    const Pencil& pencil = *model.equation.pencil;
    const Layout layout(PETSC_COMM_WORLD, pencil.local_rows(), n);
    const Matrix x = test::random_matrix(n, 3, 1);
    const Handle<Mat> in = to_mat(test::distribute(x, layout)), out = to_mat(Block(layout, 3));

    pencil.apply_at(in, out);
    EXPECT_LT(relative_error(gather(out), tr(A) * x), 1e-13);
    pencil.transposed()->apply_at(in, out);
    EXPECT_LT(relative_error(gather(out), A * x), 1e-13);
    for (const double sigma : {0.0, 2.5}) {
      pencil.shifted_solver(sigma)(in, out);
      EXPECT_LT(relative_error((tr(A) - sigma * identity(n)) * gather(out), x), 1e-13);
    }
    const Matrix F = gather(random_block(layout, 2, 0));
    EXPECT_LT(relative_error(S * gather(model.equation.B), 0.01 * F), 1e-13);
    EXPECT_EQ(model.equation.Z0, nullptr);
  }
}

}  // namespace
}  // namespace pdre
