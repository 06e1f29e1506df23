#include "pdre/estimate.hpp"

#include <gtest/gtest.h>

#include <cmath>

#include "core/check.hpp"
#include "pdre/error.hpp"
#include "support/reference.hpp"

namespace pdre {
namespace {

// For x' = u + w and y = x + v from x(0) = 0, x(k) − 3k has the variance k. The one sample, at
// k = 2, has the variance 3.
TEST(Estimate, RandomWalkInClosedForm) {
  const test::DistributedSystem walk({.A = {{0}}, .B = {{1}}, .C = {{1}}});
  Equation plant = walk.equation;
  plant.sample_time = 1;
  const Recording recording{.outputs = {{NAN}, {NAN}, {9}}, .inputs = {{3}, {3}, {0}}};
  Handle<Vec> x;
  check(MatCreateVecs(walk.A, x.out(), nullptr));
  const auto value = [&] { return test::gather(to_block(x, walk.layout))(0, 0); };

  const Estimate smoothed = smoothed_estimate(plant, recording);
  smoothed.mean(1, x);
  EXPECT_NEAR(value(), 4, 1e-12);
  smoothed.deviation(1, x);
  EXPECT_NEAR(value(), std::sqrt(2.0 / 3), 1e-12);
  EXPECT_NEAR(smoothed.innovations()(2, 0), 3, 1e-12);
  EXPECT_NEAR(smoothed.log_likelihood(), -(3 + std::log(6 * M_PI)) / 2, 1e-12);
  EXPECT_THROW(smoothed.mean(3, x), InputError);

  estimate(plant, recording).mean(1, x);
  EXPECT_NEAR(value(), 3, 1e-12);
}

}  // namespace
}  // namespace pdre
