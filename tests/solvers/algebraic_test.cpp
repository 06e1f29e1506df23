#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>

#include "dense/factor.hpp"
#include "dense/riccati.hpp"
#include "pdre/pdre.hpp"
#include "support/reference.hpp"

namespace pdre::test {
namespace {

Solution solve_at_infinity(DenseSystem system, const Options& options = {},
                           Form form = Form::control) {
  system.final_time = kInfinity;
  DistributedSystem distributed(system);
  distributed.equation.form = form;
  return solve(Problem(distributed.equation), options);
}

Matrix full_x(const Solution& solution) {
  const Matrix V = gather(solution.V());
  return V * solution.Y(kInfinity) * tr(V);
}

void expect_solution(const DenseSystem& system, const Matrix& wanted) {
  const Solution solution = solve_at_infinity(system);
  ASSERT_TRUE(solution.converged());
  const Matrix X = full_x(solution);
  EXPECT_LT(relative_error(X, wanted), 1e-6);
  EXPECT_LT(relative_error(X * system.B, wanted * system.B), 1e-6);
}

void expect_refusal(const DenseSystem& system, const char* cause, Form form = Form::control) {
  try {
    const Solution solution = solve_at_infinity(system, {}, form);
    ADD_FAILURE() << system.A.rows() << " states end with " << to_string(solution.reason())
                  << " on " << solution.history().back().columns
                  << " columns in spite of: " << cause;
  } catch (const SolveError& error) {
    EXPECT_NE(std::string(error.what()).find(cause), std::string::npos) << error.what();
  }
}

// A diffusion, and beside it the given modes, which B reaches and C does not see.
DenseSystem with_hidden_modes(const Matrix& modes, int inputs = 2) {
  constexpr int kDiffusing = 90;
  const DenseSystem diffusion = convection_diffusion(kDiffusing, 5, 1);
  const int n = kDiffusing + modes.rows();
  DenseSystem system{.A = resized(diffusion.A, n, n),
                     .B = random_matrix(n, inputs, 2),
                     .C = resized(diffusion.C, 2, n)};
  assign(system.A, kDiffusing, kDiffusing, modes);
  return system;
}

Matrix schur_solution(const DenseSystem& system) {
  return solve_riccati(system.A, system.B, outer(tr(system.C)));
}

TEST(Algebraic, ClosedForms) {
  expect_solution({.A = {{1}}, .B = {{1}}, .C = {{0}}}, {{2}});
  expect_solution({.A = {{-1}}, .B = {{1}}, .C = {{0}}}, {{0}});
  const double root = std::sqrt(2);
  expect_solution({.A = {{0, 1}, {0, 0}}, .B = {{0}, {1}}, .C = {{1, 0}}}, {{root, 1}, {1, root}});
}

TEST(Algebraic, IsTheLimitOfTheDifferentialEquationWithMassAndAllWeights) {
  constexpr int n = 12;
  DenseSystem system{.A = random_matrix(n, n, 1) - 6 * identity(n),
                     .B = random_matrix(n, 2, 2),
                     .C = random_matrix(2, n, 3),
                     .E = identity(n) + 0.05 * random_matrix(n, n, 4),
                     .Z0 = random_matrix(n, 1, 5),
                     .Q = {{2, 1}, {1, 3}},
                     .R = {{1, 0}, {0, 0.2}},
                     .N = {{0.1, 0}, {0.2, 0.1}},
                     .D = {{0.3, 0}, {0, 0.1}}};
  expect_solution(system, reference_solution(system, {12})[0]);
}

TEST(Algebraic, StabilisesModesThatAreNotSeen) {
  const DenseSystem system = with_hidden_modes({{3, 0, 0}, {0, 1, 20}, {0, -20, 1}});
  expect_solution(system, schur_solution(system));
  EXPECT_LT(solve_at_infinity(system).history().back().columns, system.A.rows());
}

TEST(Algebraic, StabilisesAFastOscillationThatIsNotSeen) {
  // A fast oscillation, which real poles find long after they have found the rest of X.
  const DenseSystem system = with_hidden_modes({{1, 3e4}, {-3e4, 1}});
  const Solution solution = solve_at_infinity(system, {.rtol = 1e-3});
  EXPECT_TRUE(solution.converged());
  EXPECT_LT(relative_error(full_x(solution), schur_solution(system)), 1e-3);
}

TEST(Algebraic, FindsEveryModeOfAMultipleEigenvalue) {
  const DenseSystem system = with_hidden_modes(2 * identity(3), 3);
  expect_solution(system, schur_solution(system));
  expect_refusal(with_hidden_modes(2 * identity(3), 2), "not stabilisable");
}

TEST(Algebraic, GivesTheGramianWithoutInputs) {
  // For A = −diag(a) and C = (1 … 1) the Gramian is the Cauchy matrix 1/(aᵢ + aⱼ).
  constexpr int n = 100;
  DenseSystem system{.A = Matrix(n, n), .B = Matrix(n, 1), .C = Matrix(1, n)};
  Matrix cauchy(n, n);
  for (int i = 0; i < n; ++i) {
    system.A(i, i) = -(i + 1.0) * (i + 1);
    system.C(0, i) = 1;
    for (int j = 0; j < n; ++j) cauchy(i, j) = 1 / ((i + 1.0) * (i + 1) + (j + 1.0) * (j + 1));
  }
  expect_solution(system, cauchy);
  system.A(0, 0) = 1;
  expect_refusal(system, "the mode at 1 is not stable, so the Gramian has no limit");
}

TEST(Algebraic, SaysWhyThereIsNoSolution) {
  const DenseSystem unreached{.A = {{1, 0}, {0, -1}}, .B = {{0}, {1}}, .C = {{1, 1}}};
  expect_refusal(unreached, "the mode at 1 is not stable, and the inputs do not reach it");
  expect_refusal({.A = unreached.A, .B = {{1}, {1}}, .C = {{0, 1}}}, "not detectable",
                 Form::filter);
  expect_refusal({.A = {{0, 1}, {0, 0}}, .B = {{0}, {1}}, .C = {{0, 1}}}, "imaginary axis");
  expect_refusal(with_hidden_modes({{0}}), "the mode at 0 lies on the imaginary axis");
  expect_refusal(with_hidden_modes({{0, 7}, {-7, 0}}), "0 +/- 7i lies on the imaginary axis");
}

TEST(Algebraic, RefusesDefectiveModesThatArePartlyHiddenInAnyCoordinates) {
  for (unsigned seed = 0; seed < 8; ++seed) {
    const int n = 2 + static_cast<int>(seed) % 3;
    const Matrix q = orthonormal_range(random_matrix(n, n, seed), 0);
    Matrix chain(n, n);
    assign(chain, 0, 1, identity(n - 1));
    const Matrix A = q * chain * tr(q);
    const Matrix first = copy(columns(q, 0, 1)), last = copy(columns(q, n - 1, 1));
    const DenseSystem whole{.A = A, .B = last, .C = copy(tr(first))};
    expect_solution(whole, schur_solution(whole));
    expect_refusal({.A = A, .B = last, .C = copy(tr(columns(q, 1, 1)))}, "imaginary axis");
    expect_refusal({.A = A + identity(n), .B = copy(columns(q, n - 2, 1)), .C = copy(tr(first))},
                   "not stabilisable");
  }
}

TEST(Algebraic, DoesNotClaimWhatItHasNotReached) {
  const DenseSystem system = convection_diffusion(60, 5, 1);
  const Solution early = solve_at_infinity(system, {.max_it = 2});
  EXPECT_EQ(early.reason(), Reason::diverged_max_it);
  EXPECT_GT(early.error_estimate(), relative_error(full_x(early), schur_solution(system)));
  EXPECT_EQ(solve_at_infinity(system, {.rtol = 2e-16}).reason(), Reason::diverged_stagnation);
}

}  // namespace
}  // namespace pdre::test
