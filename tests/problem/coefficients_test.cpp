#include "problem/coefficients.hpp"

#include <gtest/gtest.h>

#include <cmath>

#include "pdre/error.hpp"

namespace pdre {
namespace {

Piecewise fitted(const std::function<double(double)>& f) {
  return checked_coefficients(
      "f", {.matrices = {nullptr}, .function = [&](double t) { return std::vector{f(t)}; }}, 2);
}

TEST(Coefficients, FollowAFunctionThroughItsCornersAndJumps) {
  const auto f = [](double t) { return std::abs(t - 0.3) + (t > 1.234 ? std::sin(9 * t) : 0); };
  const Piecewise pieces = fitted(f);
  for (int i = 0; i <= 997; ++i)
    EXPECT_NEAR(pieces.at(2.0 * i / 997)(0, 0), f(2.0 * i / 997), 1e-8);
  for (const double t : {1.234 - 1e-11, 1.234 + 1e-11}) EXPECT_NEAR(pieces.at(t)(0, 0), f(t), 1e-8);
  EXPECT_LT(pieces.pieces(), 25);
  EXPECT_EQ(fitted([](double t) { return t * t; }).pieces(), 1);
}

TEST(Coefficients, KeepSmallValuesToTheirOwnSize) {
  const Piecewise pieces = fitted([](double t) { return std::exp(-14 * t); });
  for (const double t : {0.1, 1.03, 1.99})
    EXPECT_NEAR(pieces.at(t)(0, 0) * std::exp(14 * t), 1, 3e-8);
  EXPECT_LT(fitted([](double t) { return 1 - std::tanh(30 * t); }).pieces(), 100);
}

TEST(Coefficients, SeeAPulseOfATenThousandthOfTheHorizon) {
  constexpr double kLength = 2e-4;
  for (const double start : {0.00013, 0.4612, 0.7101, 1.2297, 1.9997}) {
    const Piecewise box =
        fitted([&](double t) { return t > start && t < start + kLength ? 1 : 0; });
    EXPECT_NEAR(box.mean()(0, 0), kLength / 2, 1e-12) << start;
    const Piecewise bump = fitted([&](double t) {
      const double x = (t - start) / kLength;
      return t + (x > 0 && x < 1 ? x * (1 - x) : 0);
    });
    EXPECT_NEAR(bump.mean()(0, 0), 1 + kLength / 12, 1e-10) << start;
  }
}

TEST(Coefficients, FollowAFunctionInSinglePrecision) {
  const Piecewise decay = fitted([](double t) { return static_cast<float>(std::exp(-14 * t)); });
  const Piecewise wave = fitted([](double t) { return 1 + static_cast<float>(std::sin(3 * t)); });
  for (int i = 0; i < 146; ++i) {
    const double t = 0.0137 * i;
    EXPECT_NEAR(decay.at(t)(0, 0) * std::exp(14 * t), 1, 2e-6) << t;
    EXPECT_NEAR(wave.at(t)(0, 0), 1 + std::sin(3 * t), 2e-6) << t;
  }
}

TEST(Coefficients, RefuseNoiseAndNaN) {
  EXPECT_THROW(fitted([](double t) { return 1 + 1e-7 * std::sin(1e12 * t); }), InputError);
  EXPECT_THROW(fitted([](double t) { return std::sqrt(1 - t); }), InputError);
}

}  // namespace
}  // namespace pdre
