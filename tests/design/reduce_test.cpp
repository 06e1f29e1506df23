#include "pdre/reduce.hpp"

#include <gtest/gtest.h>

#include <cmath>

#include "linalg/block.hpp"
#include "pdre/solve.hpp"
#include "support/reference.hpp"

namespace pdre {
namespace {

// Modes with ports of their own are balanced already, and have the Hankel values |b c|/(2|a|).
TEST(Reduce, KeepsTheUnstableAndTheLargestMode) {
  const test::DistributedSystem plant(
      {.A = diagonal({-1, 3, -2}), .B = diagonal({1, 1, 8}), .C = identity(3)});
  const Reduction model = reduce(plant.equation, {.order = 2});
  ASSERT_EQ(model.hankel_values.size(), 3U);
  EXPECT_EQ(model.hankel_values[0], INFINITY);
  EXPECT_NEAR(model.hankel_values[1], 2, 1e-12);
  EXPECT_NEAR(model.error_bound, 1, 1e-9);
  EXPECT_LT(norm(model.a - diagonal({3, -2})), 1e-12);
  const Layout layout = Layout::of_rows(plant.A);
  const Block left = to_block(model.left, layout), right = to_block(model.right, layout);
  const Block unit = identity_block(layout);
  EXPECT_LT(norm(dot(unit, right) * dot(left, unit) - diagonal({0, 1, 1})), 1e-12);
  EXPECT_THROW(reduce(plant.equation, {.order = 2, .tolerance = 1}), InputError);
}

TEST(Gramian, NeedsNoSecondPort) {
  const test::DistributedSystem plant({.A = {{-2}}, .B = {{4}}, .C = {{6}}});
  Equation seen = plant.equation;
  seen.final_time = INFINITY;
  Equation reached = seen;
  seen.B = reached.C = reached.Ct = nullptr;
  reached.form = Form::filter;
  EXPECT_NEAR(solve(Problem(seen)).Y(INFINITY)(0, 0), 9, 1e-12);
  EXPECT_NEAR(solve(Problem(reached)).Y(INFINITY)(0, 0), 4, 1e-12);
}

}  // namespace
}  // namespace pdre
