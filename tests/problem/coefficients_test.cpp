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

TEST(Coefficients, SeeAShortPulse) {
  const Piecewise pieces = fitted([](double t) { return t > 0.7101 && t < 0.7131 ? 1 : 0; });
  EXPECT_NEAR(pieces.mean()(0, 0), 0.003 / 2, 1e-12);
}

TEST(Coefficients, RefuseNoiseAndNaN) {
  EXPECT_THROW(fitted([](double t) { return static_cast<float>(1 + t); }), InputError);
  EXPECT_THROW(fitted([](double t) { return std::sqrt(1 - t); }), InputError);
}

}  // namespace
}  // namespace pdre
