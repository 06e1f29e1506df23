#include <gtest/gtest.h>

#include "solvers/stepping/step_choice.hpp"

namespace pdre::stepping {
namespace {

TEST(ChosenSteps, ShrinkUpToEachTimeWhoseErrorIsTooLarge) {
  const ChosenSteps steps = ChosenSteps::coarsest({0, 1, 2, 3, 5}).refined({0, 64, 1, 4, 0.1}, 2);
  EXPECT_EQ(steps.dt, (std::vector{0.125, 0.5, 0.5, 2.0}));
  EXPECT_EQ(steps.count({.order = 1}, 100), 13);
}

TEST(ChosenSteps, CarryOverToOtherTimesAndALongerHorizon) {
  const ChosenSteps steps{{0, 1, 2}, {0.1, 0.5}};
  EXPECT_EQ(steps.at_times({0, 0.5, 1, 2, 4}).dt, (std::vector{0.1, 0.1, 0.5, 0.5}));
}

}  // namespace
}  // namespace pdre::stepping
