#include "solvers/projection/error_estimate.hpp"

#include <gtest/gtest.h>

#include <cmath>

#include "solvers/projection/criterion.hpp"

namespace pdre {
namespace {

const Accuracy kAccuracy{.rtol = 1e-6, .first_stored_time = 1};

// The leading states of a model in its own coordinates, with E = diag(mass).
Projection leading(const ReducedEquation& whole, int k, const std::vector<double>& mass) {
  const int n = whole.size();
  Projection projection;
  projection.model.B = resized(whole.B, k, 1);
  projection.model.equation = {resized(whole.A, k, k), projection.model.B, resized(whole.C, 1, k),
                               Matrix(k, 0)};
  projection.state_sketch = resized(identity(n), n, k);
  projection.gain_sketch = resized(diagonal(mass), n, k);
  projection.defect = copy(part(tr(whole.A), k, 0, n - k, k));
  projection.input_scaling = identity(1);
  projection.input_norm = projection.gain_input_norm = norm(whole.B);
  return projection;
}

Samples samples_of(const Projection& projection, double time = 1) {
  return take_samples(projection, ExactDynamics(), {time}, kAccuracy.rtol, {});
}

// A chain that is observed at its first state, so that its leading states are a Krylov basis.
ReducedEquation chain(int n) {
  ReducedEquation equation{-2 * identity(n), Matrix(n, 1), resized(identity(1), 1, n),
                           Matrix(n, 0)};
  for (int i = 1; i < n; ++i) equation.A(i, i - 1) = equation.A(i - 1, i) = 1;
  equation.B(0, 0) = 1;
  return equation;
}

TEST(ErrorEstimate, BoundsTheErrorOfTheLargerBasisByThatOfTheSmaller) {
  const ReducedEquation whole = chain(20);
  const auto on = [&](int k) { return samples_of(leading(whole, k, std::vector(20, 1.0))); };
  const auto error = [&](int k) { return relative_error(on(20).sketches[0], on(k).sketches[0]); };
  for (const int k : {3, 5, 7}) {
    const ErrorEstimate estimate = estimate_error(on(k + 1), on(k), kAccuracy);
    EXPECT_GT(estimate.worst, error(k + 1));
    EXPECT_LT(estimate.worst, 3 * error(k));
  }
}

TEST(ErrorEstimate, CoversTheGainWhereEWeighsWhatXDoesNot) {
  const ReducedEquation whole = chain(8);
  const auto estimate = [&](double weight) {
    const std::vector<double> mass{1, 1, 1, 1, 1, weight, 1, 1};
    return estimate_error(samples_of(leading(whole, 6, mass)), samples_of(leading(whole, 5, mass)),
                          kAccuracy)
        .worst;
  };
  EXPECT_GT(estimate(1e3), 100 * estimate(1));
}

TEST(ErrorEstimate, DoesNotBelieveAChangeWhileTheResidualStandsStill) {
  EXPECT_LT(safety_factor(0.01), 1);
  EXPECT_GE(safety_factor(0.9), 0.9 / (1 - 0.9));
  EXPECT_GE(safety_factor(1.5), 100);
}

// The third state is an integrator that the first two hardly feed.
TEST(ErrorEstimate, BoundsWhatAModeOutsideTheBasisAddsOverTheHorizon) {
  ReducedEquation whole = chain(3);
  whole.A(2, 2) = 0;
  whole.A(1, 2) = whole.A(2, 1) = 1e-5;
  const std::vector mass(3, 1.0);
  const double horizon = 1e7;
  const Samples samples = samples_of(leading(whole, 2, mass), horizon);
  const double error =
      relative_error(samples_of(leading(whole, 3, mass), horizon).sketches[0], samples.sketches[0]);
  ASSERT_GT(error, 1e-4);
  NumericalRange range{.height = 0};
  const auto bound = [&] {
    return hidden_mode_error(samples, hidden_weights(samples.projection, range, 1 / horizon, 4),
                             {1e-6, horizon});
  };
  EXPECT_GT(bound(), error);
  EXPECT_LT(bound(), 10 * error);
  range.support.fill(-1);
  EXPECT_LT(bound(), 1e-9) << "no such mode lies in this range";
}

Assessment assessment(int columns, double error, bool at_rounding_level = false) {
  return {.columns = columns,
          .error = error,
          .generous_error = error,
          .complete = true,
          .at_rounding_level = at_rounding_level};
}

TEST(Criterion, AcceptsOnlyACompleteEstimateWithinTheTolerance) {
  const auto criterion = make_criterion({});
  EXPECT_EQ(criterion->judge(assessment(10, 2e-6), {}), std::nullopt);
  EXPECT_EQ(criterion->judge({.columns = 20, .error = 1e-9}, {}), std::nullopt);
  EXPECT_EQ(criterion->judge(assessment(30, 1e-7), {}), Reason::converged_rtol);
  EXPECT_EQ(criterion->chosen().columns, 30);
}

TEST(Criterion, TellsAPlateauFromStagnationAndKeepsTheBestBasis) {
  const auto criterion = make_criterion({});
  for (int k = 1; k < 10; ++k)
    EXPECT_EQ(criterion->judge(assessment(k, 1e-4 * k), {}), std::nullopt);
  std::optional<Reason> reason;
  for (int k = 10; k < 14 && !reason; ++k) reason = criterion->judge(assessment(k, 1e-3, true), {});
  EXPECT_EQ(reason, Reason::diverged_stagnation);
  EXPECT_EQ(criterion->chosen().columns, 1);
}

}  // namespace
}  // namespace pdre
