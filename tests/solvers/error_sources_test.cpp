#include <gtest/gtest.h>

#include <cmath>

#include "solvers/projection/basis_error.hpp"
#include "solvers/projection/hidden_modes.hpp"
#include "solvers/projection/rounding_error.hpp"
#include "solvers/projection/step_error.hpp"
#include "solvers/projection/unreached_inputs.hpp"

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
  projection.defect.rows = copy(part(tr(whole.A), k, 0, n - k, k));
  projection.input_scaling = identity(1);
  projection.input_norm = projection.gain_input_norm = norm(whole.B);
  return projection;
}

Samples samples_of(const Projection& projection, double time = 1) {
  return take_samples(projection, ExactDynamics(), {time}, kAccuracy.rtol, {});
}

const ExactDynamics kExact;

Trial trial_of(const Projection& projection, double time = 1, const Dynamics& dynamics = kExact) {
  Trial trial{&dynamics, {1e-6, time}, {time}, [=](int /*variant*/) { return projection; }};
  trial.current = trial.sample(projection, trial.times);
  return trial;
}

double measured(ErrorSource&& source, Trial& trial, const Assessment& so_far = {}) {
  // A source that has replaced the samples is asked again.
  for (int serial = -1; serial != trial.serial; source.measure(trial, so_far))
    serial = trial.serial;
  return source.error(trial, trial.accuracy);
}

// A chain that is observed at its first state, so that its leading states are a Krylov basis.
ReducedEquation chain(int n) {
  ReducedEquation equation{-2 * identity(n), Matrix(n, 1), resized(identity(1), 1, n),
                           Matrix(n, 0)};
  for (int i = 1; i < n; ++i) equation.A(i, i - 1) = equation.A(i - 1, i) = 1;
  equation.B(0, 0) = 1;
  return equation;
}

TEST(BasisError, BoundsTheErrorOfTheLargerBasisByThatOfTheSmaller) {
  const ReducedEquation whole = chain(20);
  const auto on = [&](int k) { return samples_of(leading(whole, k, std::vector(20, 1.0))); };
  const auto error = [&](int k) { return relative_error(on(20).sketches[0], on(k).sketches[0]); };
  for (const int k : {3, 5, 7}) {
    Trial trial{.accuracy = kAccuracy, .current = on(k + 1), .smaller = on(k)};
    EXPECT_GT(measured(BasisError(), trial), error(k + 1));
    EXPECT_LT(measured(BasisError(), trial), 3 * error(k));
  }
}

TEST(BasisError, CoversTheGainWhereEWeighsWhatXDoesNot) {
  const ReducedEquation whole = chain(8);
  const auto estimate = [&](double weight) {
    const std::vector<double> mass{1, 1, 1, 1, 1, weight, 1, 1};
    return estimate_error(samples_of(leading(whole, 6, mass)), samples_of(leading(whole, 5, mass)),
                          kAccuracy)
        .worst;
  };
  EXPECT_GT(estimate(1e3), 100 * estimate(1));
}

TEST(BasisError, DoesNotBelieveAChangeWhileTheResidualStandsStill) {
  EXPECT_LT(safety_factor(0.01), 1);
  EXPECT_GE(safety_factor(0.9), 0.9 / (1 - 0.9));
  EXPECT_GE(safety_factor(1.5), 100);
}

// The third state is an integrator that the first two hardly feed.
TEST(HiddenModeError, BoundsWhatAModeOutsideTheBasisAddsOverTheHorizon) {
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
  const auto bound = [&](const Matrix& amplifications = {}) {
    Trial trial = trial_of(samples.projection, horizon);
    trial.modes = {.line = 1 / horizon, .amplifications = amplifications};
    const auto weigh = [&](const Projection& projection, double line) {
      const ReducedEquation& equation = projection.model.equation;
      return hidden_weights({equation.A, projection.defect, copy(tr(equation.C)), equation.Z0},
                            range, {4, 4}, line);
    };
    return measured(HiddenModeError(weigh), trial);
  };
  EXPECT_GT(bound(), error);
  EXPECT_LT(bound(), 10 * error);
  EXPECT_NEAR(bound({{0, 30}}) / bound(), 900, 1e-6) << "modes that drive each other weigh more";
  range.support.fill(-1);
  EXPECT_LT(bound(), 1e-9) << "no such mode lies in this range";
}

// Its weight in the outputs is the same at all times, but the signal takes time to get there.
TEST(HiddenModeError, BoundsTheFirstMomentsByTheResidual) {
  const ReducedEquation whole = chain(12);
  const std::vector mass(12, 1.0);
  const double time = 0.2;
  const Samples samples = samples_of(leading(whole, 4, mass), time);
  const double error =
      relative_error(samples_of(leading(whole, 12, mass), time).sketches[0], samples.sketches[0]);
  const auto bound = [&](std::vector<double> in_residual) {
    Trial trial = trial_of(samples.projection, time);
    trial.modes = {.line = 1 / time};
    const auto weigh = [&](const Projection& /*projection*/, double /*line*/) {
      return HiddenWeights{{0}, {1}, {0}, 0, {0}, in_residual};
    };
    return measured(HiddenModeError(weigh), trial);
  };
  EXPECT_GT(bound({1}), error);
  EXPECT_LT(bound({1}), 1e-3 * bound({}));
}

// The input acts on a state that neither basis has come to, and so both gains are zero.
TEST(UnreachedInputError, DoesNotBelieveAGainThatProductsHaveNotComeTo) {
  ReducedEquation whole = chain(20);
  whole.B = copy(columns(identity(20), 12, 1));
  const auto on = [&](int k) { return samples_of(leading(whole, k, std::vector(20, 1.0))); };
  ASSERT_GT(norm(on(20).sketches[0].xb), 0);
  Trial trial{.accuracy = kAccuracy, .current = on(9), .smaller = on(8), .polynomial = true};
  ASSERT_LT(measured(BasisError(), trial), kAccuracy.rtol);
  EXPECT_GT(measured(UnreachedInputError(), trial), 1e3 * kAccuracy.rtol);
  trial.polynomial = false;
  EXPECT_EQ(measured(UnreachedInputError(), trial), 0) << "a solve would have come to it";
}

const Assessment kInReach{.error = 1e-7, .error_beyond_noise = 1e-7};

// The rates −1 and −fast, rotated by 45°. The slow one is the difference of two large entries.
TEST(RoundingError, GrowsWithTheRangeOfRatesThatARotationMixes) {
  const auto error = [](double fast) {
    ReducedEquation equation = chain(2);
    equation.A = 0.5 * View(Matrix{{-1 - fast, fast - 1}, {fast - 1, -1 - fast}});
    Trial trial = trial_of(leading(equation, 2, {1, 1}));
    trial.invariant = true;
    return measured(RoundingError(), trial, kInReach);
  };
  EXPECT_LT(error(10), 1e-13);
  EXPECT_GT(error(1e11), 1e11 * kEpsilon / 10);
  EXPECT_LT(error(1e11), 1e11 * kEpsilon * 100);
}

TEST(RoundingError, CountsTheErrorsOfTheSolves) {
  Projection projection = leading(chain(4), 4, std::vector(4, 1.0));
  projection.solve_error = 1e-5;
  Trial trial = trial_of(projection);
  trial.project = [&](int variant) {
    Projection other = projection;
    scale(other.model.equation.A, 1 + variant * projection.solve_error);
    return other;
  };
  EXPECT_EQ(measured(RoundingError(), trial, {.error = 0.1, .error_beyond_noise = 0.1}), 0)
      << "it is not worth measuring yet";
  EXPECT_NEAR(std::log10(measured(RoundingError(), trial, kInReach)), -5, 0.5);
}

TEST(RoundingError, IsMeasuredAgainUnlessASmallerBasisLeftAWideMargin) {
  const auto trials = [](double change, int columns, double solve_error) {
    int count = 0;
    RoundingError source;
    for (const int k : {20, columns}) {
      Projection projection = leading(chain(40), k, std::vector(40, 1.0));
      projection.solve_error = k == 20 ? 1e-6 : solve_error;
      Trial trial = trial_of(projection);
      trial.serial = k;
      trial.project = [&](int variant) {
        Projection other = projection;
        scale(other.model.equation.A, 1 + variant * change);
        ++count;
        return other;
      };
      source.measure(trial, kInReach);
    }
    return count;
  };
  EXPECT_EQ(trials(1e-12, 26, 1e-6), 1);
  EXPECT_EQ(trials(1e-9, 26, 1e-6), 2) << "the margin was narrow";
  EXPECT_EQ(trials(1e-12, 40, 1e-6), 2) << "the basis has doubled";
  EXPECT_EQ(trials(1e-12, 26, 0.1), 2) << "the solves have become worse";
}

// Its solution errs by a hundred times the tolerance of its steps.
class StepsThatAddUp : public ExactDynamics {
 public:
  std::unique_ptr<Integration> integrate(const ReducedEquation& equation, std::vector<double> times,
                                         const IntegrationHints& hints) const override {
    for (double& time : times) time *= 1 + 100 * hints.step_rtol;
    return ExactDynamics::integrate(equation, times, hints);
  }
  std::optional<double> finer_steps(double step_rtol) const override { return step_rtol / 10; }
};

TEST(StepError, ShortensTheStepsUntilTheyMeetTheToleranceAndCountsWhatIsLeft) {
  const Projection projection = leading(chain(4), 4, std::vector(4, 1.0));
  const StepsThatAddUp dynamics;
  Trial trial = trial_of(projection, 0.1, dynamics), exact = trial_of(projection, 0.1);
  const auto error = [&] {
    return relative_error(exact.current.sketches[0], trial.current.sketches[0]);
  };
  ASSERT_GT(error(), 1e-4);
  const double left = measured(StepError(), trial, {.lasting_error = 1e-5});
  EXPECT_LT(error(), 1e-6);
  EXPECT_NEAR(left / error(), 1, 0.2);
  EXPECT_EQ(measured(StepError(), exact, {.lasting_error = 1e-5}), 0);
}

Assessment assessment(int columns, double error, bool at_rounding_level = false) {
  return {.columns = columns,
          .error = error,
          .error_beyond_noise = error,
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

TEST(Criterion, GoesOnWhileTheErrorFallsHoweverSlowly) {
  const auto criterion = make_criterion({});
  int columns = 10;
  for (double error = 0.8; error > 1e-6; error *= 0.7)
    ASSERT_EQ(criterion->judge(assessment(++columns, error, true), {}), std::nullopt);
}

}  // namespace
}  // namespace pdre
