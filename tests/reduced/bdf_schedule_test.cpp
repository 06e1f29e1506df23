#include "reduced/bdf_schedule.hpp"

#include <gtest/gtest.h>

#include <cmath>
#include <deque>
#include <numeric>
#include <set>

#include "pdre/error.hpp"

namespace pdre::test {
namespace {

std::vector<double> uniform_times(double horizon, int intervals) {
  std::vector<double> times;
  for (int i = 0; i <= intervals; ++i) times.push_back(i * horizon / intervals);
  return times;
}

const std::vector<double> kIrregular{0, 1e-7, 0.013, 0.3, 0.3 + 1e-9, 0.31, 0.9, 1};

TEST(BdfSchedule, OrderOneTakesPlainEqualSteps) {
  const auto steps = bdf_schedule({1, 0.01, 1e9}, uniform_times(5, 100));
  ASSERT_EQ(steps.size(), 500);
  for (const BdfStep& step : steps) EXPECT_EQ(step.h_beta, steps.front().h_beta);
  EXPECT_DOUBLE_EQ(steps.front().h_beta, 0.01);
}

TEST(BdfSchedule, EndsWithTheTextbookCoefficientsAndFewStepLengths) {
  const auto steps = bdf_schedule({3, 1e-3, 0}, uniform_times(1, 100));
  EXPECT_NEAR(steps.back().h_beta, 6e-3 / 11, 1e-17);
  const std::vector<double> alpha{18.0 / 11, -9.0 / 11, 2.0 / 11};
  for (int i = 0; i < 3; ++i) EXPECT_NEAR(steps.back().alpha.at(i), alpha[i], 1e-15);
  std::set<double> different;
  for (const BdfStep& step : steps) different.insert(step.h_beta);
  EXPECT_LE(different.size(), 30);
  EXPECT_LE(steps.size(), 1030);
}

TEST(BdfSchedule, HitsEveryStoredTimeWithStepsNoLongerThanAsked) {
  for (const int order : {1, 2, 3}) {
    double t = 0;
    std::vector<double> reached{0};
    for (const BdfStep& step : bdf_schedule({order, 0.02, 1e5}, kIrregular)) {
      EXPECT_GT(step.time, t);
      EXPECT_LE(step.time - t, 0.02 * (1 + 1e-9));
      t = step.time;
      if (step.stored < 0) continue;
      EXPECT_EQ(step.stored, reached.size());
      reached.push_back(t);
    }
    EXPECT_EQ(reached, kIrregular);
  }
}

TEST(BdfSchedule, IsExactForPolynomials) {
  std::deque<double> past{0};
  for (const BdfStep& step : bdf_schedule({3, 0.05, 100}, kIrregular)) {
    const auto sum = [&](const std::vector<double>& weights, double degree) {
      return std::inner_product(weights.begin(), weights.end(), past.begin(), 0.0, std::plus{},
                                [&](double w, double t) { return w * std::pow(t, degree); });
    };
    const double t = step.time, p = step.alpha.size(), q = step.extrapolation.size() - 1.0;
    EXPECT_NEAR(sum(step.alpha, p) + step.h_beta * p * std::pow(t, p - 1), std::pow(t, p), 1e-13);
    EXPECT_NEAR(sum(step.extrapolation, q), std::pow(t, q), 1e-13);
    past.push_front(t);
  }
}

TEST(BdfSchedule, StaysZeroStableOnGeometricTimes) {
  std::vector<double> times{0};
  for (int i = -40; i <= 0; ++i) times.push_back(std::pow(1.9, i));
  const auto steps = bdf_schedule({3, 0, 0}, times);
  std::deque<double> perturbation{1, -1, 1};
  for (const BdfStep& step : steps) {
    perturbation.push_front(
        std::inner_product(step.alpha.begin(), step.alpha.end(), perturbation.begin(), 0.0));
  }
  EXPECT_LT(std::abs(perturbation.front()), 50);
}

TEST(BdfSchedule, RefusesAnAbsurdNumberOfSteps) {
  EXPECT_THROW(bdf_schedule({2, 1e-12, 0}, {0, 1}), InputError);
}

}  // namespace
}  // namespace pdre::test
