#include "problem/evaluation.hpp"

#include <gtest/gtest.h>

#include <cmath>

namespace pdre {
namespace {

// The largest error of interpolating exp on [0, 1] at the midpoints from the interval `first` on.
double midpoint_error(int steps, double initial_value, int first) {
  std::vector<double> times(steps + 1);
  for (int i = 0; i <= steps; ++i) times[i] = 1.0 * i / steps;
  const auto sample = [&](int i) { return Matrix{{i == 0 ? initial_value : std::exp(times[i])}}; };
  double worst = 0;
  for (int i = first; i < steps; ++i) {
    const double t = (i + 0.5) / steps;
    worst = std::max(worst, std::abs(interpolate(times, sample, t)(0, 0) - std::exp(t)));
  }
  return worst;
}

TEST(Interpolation, HasOrderFour) {
  EXPECT_NEAR(std::log2(midpoint_error(20, 1, 0) / midpoint_error(40, 1, 0)), 4, 0.1);
}

TEST(Interpolation, KeepsAnInitialLayerOutOfLaterIntervals) {
  EXPECT_LT(midpoint_error(20, 1e8, 1), 1e-6);
}

TEST(Interpolation, IsLinearBetweenTwoSamples) {
  const auto sample = [](int i) { return Matrix{{1 + 2.0 * i}}; };
  EXPECT_DOUBLE_EQ(interpolate({0, 4}, sample, 1)(0, 0), 1.5);
  EXPECT_EQ(interpolate({0, 4}, sample, 4)(0, 0), 3);
}

}  // namespace
}  // namespace pdre
