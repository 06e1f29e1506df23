#include <gtest/gtest.h>

#include <cmath>

#include "dense/riccati.hpp"
#include "reduced/bdf_stepper.hpp"
#include "reduced/dynamics.hpp"
#include "support/reference.hpp"

namespace pdre::test {
namespace {

ReducedEquation reduced(const DenseSystem& system) {
  return {system.A, system.B, system.C, system.Z0};
}

BdfSettings settings_for(const ReducedEquation& equation, int order, double dt) {
  return {order, dt, initial_rate(tr(equation.B) * equation.Z0)};
}

std::vector<Matrix> integrate(const ReducedEquation& equation, int order, double dt,
                              const std::vector<double>& times) {
  return values_of(*bdf_dynamics(settings_for(equation, order, dt)), equation, times);
}

double observed_order(const ReducedEquation& equation, int order, double dt,
                      const std::vector<double>& times, const Matrix& exact) {
  return std::log2(relative_error(integrate(equation, order, dt, times).back(), exact) /
                   relative_error(integrate(equation, order, dt / 2, times).back(), exact));
}

DenseSystem oscillating_system(int n, double growth) {
  return {.A = random_matrix(n, n, 1) + growth * identity(n),
          .B = random_matrix(n, 2, 2),
          .C = random_matrix(3, n, 3),
          .Z0 = 0.3 * random_matrix(n, 2, 4)};
}

// Checks the equation of each step in the original coordinates.
BdfStepper::Work expect_steps_solved(const ReducedEquation& equation, int order, double dt,
                                     double horizon) {
  std::vector<Matrix> past{outer(equation.Z0)};
  BdfStepper stepper(equation, past);
  for (const BdfStep& step : bdf_schedule(settings_for(equation, order, dt), {0, horizon})) {
    stepper.take(step);
    const double c = step.h_beta;
    Matrix w = c * outer(tr(equation.C));
    for (std::size_t i = 0; i < step.alpha.size(); ++i) add_scaled(w, step.alpha[i], past[i]);
    const Matrix a = c * equation.A - 0.5 * identity(equation.size());
    past.insert(past.begin(), stepper.value());
    EXPECT_LT(relative_error(past[0], solve_riccati(a, std::sqrt(c) * equation.B, w)), 2e-11)
        << "at " << step.time;
  }
  return stepper.work();
}

TEST(Bdf, ShowsEachOrder) {
  const DenseSystem system = oscillating_system(6, -1);
  for (const std::vector<double>& times : {std::vector{0, 0.5}, {0, 0.1, 0.1001, 0.3, 0.5}}) {
    const Matrix exact = reference_solution(system, times).back();
    for (const int order : {1, 2, 3}) {
      EXPECT_NEAR(observed_order(reduced(system), order, 0.002, times, exact), order, 0.15);
    }
  }
}

TEST(Bdf, KeepsItsOrderAfterALargeInitialValue) {
  // y' = −y² has the solution 1/(t + 1/y₀).
  const ReducedEquation equation{Matrix{{0}}, Matrix{{1}}, Matrix(0, 1), Matrix{{1e6}}};
  for (const int order : {2, 3}) {
    EXPECT_NEAR(observed_order(equation, order, 0.002, {0, 1}, Matrix{{1 / (1 + 1e-12)}}), order,
                0.2);
  }
}

TEST(Bdf, SolvesEachStepInTheEigenbasisWithFewFrames) {
  const auto work = expect_steps_solved(reduced(oscillating_system(24, -3)), 2, 0.01, 0.3);
  EXPECT_EQ(work.hamiltonian_solves, 0);
  EXPECT_LT(work.frames, 15);
}

TEST(Bdf, SolvesEachStepForADefectiveMatrix) {
  Matrix chain = -1 * identity(12);
  for (int i = 1; i < 12; ++i) chain(i - 1, i) = 5;
  EXPECT_FALSE(SteppingFrame(chain).diagonal());
  expect_steps_solved(
      {chain, 1e-3 * random_matrix(12, 1, 1), random_matrix(1, 12, 2), Matrix(12, 0)}, 3, 0.05, 1);
}

TEST(Bdf, SolvesStepsThatAreLongForAnUnstableMatrix) {
  ReducedEquation equation = reduced(oscillating_system(4, 6));
  equation.Z0 = Matrix(4, 0);
  EXPECT_GT(expect_steps_solved(equation, 1, 0.5, 3).hamiltonian_solves, 0);
}

TEST(Bdf, SolvesEachStepUnderAStiffFeedback) {
  DenseSystem system = convection_diffusion(16, 10, 1);
  system.B = 1e3 * system.B;
  expect_steps_solved(reduced(system), 1, 0.01, 0.1);
  system.Z0 = Matrix(16, 0);
  expect_steps_solved(reduced(system), 2, 0.01, 0.1);
}

TEST(Bdf, SettlesAtTheAlgebraicSolutionOfAnUnstableEquation) {
  const DenseSystem system = oscillating_system(5, 2);
  const Matrix y = integrate(reduced(system), 2, 0.02, {0, 60}).back();
  const Matrix w = outer(tr(system.C));
  EXPECT_LT(norm(riccati_residual(system.A, system.B, w, y)), 1e-10 * norm(y));
}

TEST(Bdf, DoesNotDependOnTheScaleOfY) {
  const ReducedEquation equation = reduced(oscillating_system(6, -1));
  const Matrix wanted = integrate(equation, 2, 0.02, {0, 1}).back();
  for (const double s : {1e-60, 1e60}) {
    const ReducedEquation scaled{equation.A, (1 / s) * equation.B, s * equation.C, s * equation.Z0};
    EXPECT_LT(relative_error(integrate(scaled, 2, 0.02, {0, 1}).back(), s * s * wanted), 1e-11);
  }
}

TEST(Bdf, ContinuesFromItsPastValues) {
  const ReducedEquation equation = reduced(oscillating_system(6, -1));
  BdfStepper stepper(equation, {outer(equation.Z0)});
  for (const BdfStep& step : bdf_schedule(settings_for(equation, 3, 0.02), {0, 1})) {
    stepper = BdfStepper(equation, stepper.past());
    stepper.take(step);
  }
  EXPECT_LT(relative_error(stepper.value(), integrate(equation, 3, 0.02, {0, 1}).back()), 1e-11);
}

TEST(Bdf, AllowsEmptyEquations) {
  EXPECT_EQ(integrate({Matrix(), Matrix(0, 2), Matrix(1, 0), Matrix()}, 2, 0, {0, 1, 2}).size(), 3);
  const ReducedEquation zero{Matrix{{-1}}, Matrix(1, 0), Matrix(0, 1), Matrix(1, 0)};
  EXPECT_EQ(integrate(zero, 3, 0, {0, 1}).back()(0, 0), 0);
}

TEST(Bdf, RefusesAStepBeyondThePoleOfAnUncontrolledMode) {
  const ReducedEquation equation{Matrix{{1}}, Matrix(1, 0), Matrix{{1}}, Matrix(1, 0)};
  EXPECT_THROW(integrate(equation, 1, 1, {0, 1}), Breakdown);
}

}  // namespace
}  // namespace pdre::test
