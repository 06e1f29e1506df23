#include "pdre/lqg.hpp"

#include <gtest/gtest.h>

#include <cmath>

#include "pdre/error.hpp"
#include "support/reference.hpp"

namespace pdre {
namespace {

// For x' = x + u and y = x, X = P = 1 + √2.
TEST(Lqg, ScalarPlantInClosedForm) {
  test::DenseSystem system;
  system.A = system.B = system.C = Matrix{{1}};
  const test::DistributedSystem plant(system);
  const Controller controller = lqg(plant.equation, {.order = 1});
  const double x = 1 + std::sqrt(2.0);
  EXPECT_NEAR(controller.characteristic_values.at(0), x, 1e-12);
  EXPECT_NEAR(controller.a(0, 0), 1 - 2 * x, 1e-12);
  EXPECT_NEAR(controller.b(0, 0) * controller.c(0, 0), -x * x, 1e-12);
  EXPECT_EQ(controller.d(0, 0), 0);
  EXPECT_NEAR(controller.cost, x + x * x * x, 1e-11);
  EXPECT_EQ(controller.open_loop_cost, INFINITY);
  // The loop gain is x²/((s − 1)(s + 2x − 1)).
  EXPECT_NEAR(controller.gain_margin[0], (2 * x - 1) / (x * x), 1e-12);
  EXPECT_EQ(controller.gain_margin[1], INFINITY);
}

// For x' = x + u + w, X = Y = (1 + √(1 + β))/β with β = 1 − 1/γ², and X = γ at γ = 1 + √3.
TEST(Hinf, ScalarPlantInClosedForm) {
  const test::DistributedSystem plant({.A = {{1}}, .B = {{1}}, .C = {{1}}});
  const Controller controller = hinf(plant.equation);
  const double least = 1 + std::sqrt(3.0);
  EXPECT_NEAR(controller.least_gamma, least, 1e-5);
  EXPECT_GT(controller.gamma, least);
  EXPECT_LT(controller.gamma, 1.1 * least);
  EXPECT_THROW(hinf(plant.equation, {.gamma = 0.999 * least}), SolveError);
}

// The sums are the plant above.
TEST(Lqg, AddsConstantTerms) {
  const test::DistributedSystem plant({.A = {{-1}}, .B = {{2}}, .C = {{-1}}});
  Equation equation = plant.equation;
  equation.A_terms = {.matrices = {plant.A}, .constants = {-2}};
  equation.B_terms = {.matrices = {plant.B}, .constants = {-0.5}};
  equation.C_terms = {.matrices = {plant.B}, .constants = {1}};
  const Controller controller = lqg(equation, {.order = 1});
  const double x = 1 + std::sqrt(2.0);
  EXPECT_NEAR(controller.a(0, 0), 1 - 2 * x, 1e-12);
  EXPECT_NEAR(controller.b(0, 0) * controller.c(0, 0), -x * x, 1e-12);
}

TEST(Lqg, RefusesWhatItCannotDesign) {
  const test::DistributedSystem plant(test::convection_diffusion(20, 4, 0));
  EXPECT_THROW(lqg(plant.equation, {}), InputError);
  EXPECT_THROW(lqg(plant.equation, {.order = 2, .tolerance = 0.1}), InputError);
  EXPECT_THROW(lqg(plant.equation, {.tolerance = NAN}), InputError);
  Equation discrete = plant.equation, sampled = plant.equation, varying = plant.equation;
  discrete.discrete = true;
  sampled.sample_time = 0.1;
  varying.A_terms = {.matrices = {varying.A}, .table = {{0, 1}, {1, 2}}};
  for (const Equation& equation : {discrete, varying})
    EXPECT_THROW(lqg(equation, {.order = 2}), InputError);
  EXPECT_THROW(hinf(sampled), InputError);
  EXPECT_THROW(hinf(plant.equation, {.gamma = 0}), InputError);
}

TEST(Lqg, GivesNoControllerFromSolvesThatEndEarly) {
  const test::DistributedSystem plant(test::convection_diffusion(400, 4, 0));
  EXPECT_THROW(lqg(plant.equation, {.order = 2}, {.max_it = 2}), SolveError);
  EXPECT_THROW(lqg(plant.equation, {.order = 2}, {.stop_requested = [] { return true; }}),
               SolveError);
}

}  // namespace
}  // namespace pdre
