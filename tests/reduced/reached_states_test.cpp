#include "reduced/reached_states.hpp"

#include <gtest/gtest.h>

#include "dense/random.hpp"
#include "reduced/dynamics.hpp"
#include "support/reference.hpp"

namespace pdre::test {
namespace {

constexpr int kSize = 160;

// Diffusion and drift with one input, and weights of full rank.
ReducedEquation rod(double rate, double shift) {
  ReducedEquation equation{(shift - 2 * rate) * identity(kSize), Matrix(kSize, 1),
                           pseudo_random(kSize, kSize, 1), pseudo_random(kSize, kSize, 2)};
  for (int i = 1; i < kSize; ++i) {
    equation.A(i, i - 1) = 1.02 * rate;
    equation.A(i - 1, i) = 0.98 * rate;
  }
  equation.B(40, 0) = 0.3;
  return equation;
}

// Two modes grow, by e²⁰ and e⁸ in the time 1.
ReducedEquation unstable_rod() {
  ReducedEquation equation = rod(10000, 28);
  equation.B(40, 0) = 3;
  return equation;
}

void expect_same_gains(ReducedEquation equation, const TimeAxis& axis,
                       const std::vector<double>& times) {
  const std::unique_ptr<Dynamics> dynamics =
      axis.period > 0 ? difference_dynamics(axis, false) : std::make_unique<ExactDynamics>();
  const ReducedEquation whole = equation;
  equation.needed_on = reached_states(equation, axis, times.back());
  ASSERT_GT(equation.needed_on.cols(), 0);
  const auto wanted = dynamics->integrate(whole, times, {});
  const auto thin = dynamics->integrate(equation, times, {});
  const auto gain = [&](const Value& y) { return y.gain ? y.gain->value : y * whole.B; };
  for (const double time : times) {
    const Value y = thin->next();
    EXPECT_LT(relative_error(gain(y), gain(wanted->next())), 1e-10) << time;
    EXPECT_LE(y.factor().cols(), equation.needed_on.cols());
  }
}

TEST(ReachedStates, LeaveTheGainAsItIsInEveryKindOfTime) {
  expect_same_gains(rod(500, 1), {}, {1.0 / 4096, 1.0 / 64, 0.25, 1});
  expect_same_gains(rod(500, 1), {.period = 1.0 / 64}, {1.0 / 64, 0.25, 1});
  expect_same_gains(rod(0.3, 1), {.discrete = true, .period = 1}, {1, 7, 300});
}

TEST(ReachedStates, LeaveTheGainAsItIsWhereModesGrow) {
  expect_same_gains(unstable_rod(), {}, {1.0 / 4096, 1.0 / 64, 0.25, 1});
  expect_same_gains(unstable_rod(), {.period = 1.0 / 64}, {1.0 / 64, 0.25, 1});
}

TEST(ReachedStates, LeaveTheGainAsItIsBesideAnUndampedMode) {
  ReducedEquation equation = rod(500, 0);
  assign(equation.A, 0, 0, resized(Matrix{{0, 400}, {-400, 0}}, 2, kSize));
  equation.B(0, 0) = 0.3;
  expect_same_gains(equation, {}, {1.0 / 64, 0.25, 1});
}

TEST(ReachedStates, AreNotGivenWhereTheResponseFillsTheSpace) {
  ReducedEquation wide = rod(500, 0);
  wide.B = pseudo_random(kSize, 20, 3);
  EXPECT_EQ(reached_states(wide, {}, 1).cols(), 0);
}

}  // namespace
}  // namespace pdre::test
