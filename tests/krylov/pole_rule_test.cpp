#include "krylov/pole_rule.hpp"

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>

#include "dense/algebra.hpp"

namespace pdre {
namespace {

const PoleFacts kStiff{.horizon = 1, .fastest_rate = 1e6, .rows = 1e6, .block_size = 4};

std::vector<std::vector<double>> batches(PoleRule& rule, int count, int most_steps = 100) {
  std::vector<std::vector<double>> taken;
  for (int i = 0; i < count; ++i) {
    const PoleRule::Batch batch = rule.next(most_steps);
    rule.advance(batch);
    taken.push_back(batch.poles);
  }
  return taken;
}

// Of the error at the worst rate in the interval, for each step.
double contraction(const std::vector<double>& poles, double slowest, double fastest) {
  double worst = 0;
  for (int i = 0; i <= 100; ++i) {
    const double root = std::sqrt(slowest * std::pow(fastest / slowest, i / 100.0));
    double product = 1;
    for (const double pole : poles)
      product *= std::abs(std::sqrt(pole) - root) / (std::sqrt(pole) + root);
    worst = std::max(worst, std::pow(product, 1.0 / static_cast<double>(poles.size())));
  }
  return worst;
}

TEST(PoleRule, GivesABandOfWavesOnePoleNotFarAboveItsLowestFrequency) {
  PoleFacts facts = kStiff;
  facts.band = {4, 100};
  EXPECT_EQ(make_pole_rule({}, facts)->state().poles, (std::vector<double>{20, 300, 3.3e5}));
  facts.horizon = kInfinity;
  EXPECT_EQ(make_pole_rule({}, facts)->state().poles, std::vector<double>{20});
  facts.band = {4, 1e8};
  EXPECT_EQ(make_pole_rule({}, facts)->state().poles, std::vector<double>{400});
  facts.band = {4, 1e4};
  facts.initial_decay = [] { return 1e6; };
  EXPECT_EQ(make_pole_rule({}, facts)->state().poles, (std::vector<double>{200, 3e4}));
}

TEST(PoleRule, SpreadsPolesThatBeatTheBestSingleOne) {
  PoleFacts narrow = kStiff;
  narrow.block_size = 2;
  const std::vector<double> poles = make_pole_rule({}, narrow)->state().poles;
  EXPECT_GE(poles.size(), 2);
  EXPECT_LT(contraction(poles, 1, 1e6), contraction({1e3}, 1, 1e6) - 0.03);
}

TEST(PoleRule, LeavesTheSlowestModesToAWideBlock) {
  PoleFacts narrow = kStiff;
  narrow.block_size = 2;
  EXPECT_GT(make_pole_rule({}, kStiff)->state().poles.front(),
            2 * make_pole_rule({}, narrow)->state().poles.front());
}

TEST(PoleRule, MovesItsPolesOnlyIfTheRitzValuesAreFarFromThem) {
  for (const double slowest : {3.0, 2e4}) {
    const auto rule = make_pole_rule({}, kStiff);
    const std::vector<double> first = batches(*rule, 2).front();
    rule->adapt(20, [&] { return std::vector{slowest, 2 * slowest, 3 * slowest}; });
    const std::vector<double>& poles = rule->state().poles;
    EXPECT_EQ(poles == first, slowest == 3);
    EXPECT_GT(std::ranges::min(poles), slowest);
    EXPECT_LT(std::ranges::max(poles), 1e6);
  }
}

TEST(PoleRule, TakesGivenPolesTogetherUnlessALimitIsNear) {
  const auto rule = make_pole_rule({.poles = {1, 2, 3}}, kStiff);
  EXPECT_EQ(batches(*rule, 1), (std::vector<std::vector<double>>{{1, 2, 3}}));
  EXPECT_EQ(batches(*rule, 1, 2), (std::vector<std::vector<double>>{{1, 2}}));
  EXPECT_FALSE(rule->between_rounds());
  EXPECT_EQ(batches(*make_pole_rule({}, kStiff, rule->state()), 1).front(), std::vector{3.0});
}

TEST(PoleRule, StaysWithAPoleWhileFactorizationsAreScarce) {
  PoleFacts facts = kStiff;
  facts.most_poles = 1;
  EXPECT_EQ(batches(*make_pole_rule({.poles = {1, 2}}, facts), 5),
            (std::vector<std::vector<double>>{{1}, {1}, {1}, {1}, {2}}));
}

TEST(PoleRule, ShiftsTheExtendedBasisOnlyBesideASingularA) {
  PoleFacts facts = kStiff;
  for (const double slowest : {1.0, 0.0}) {
    facts.slowest_rate = [slowest] { return slowest; };
    const auto rule = make_pole_rule({.basis = Basis::extended}, facts);
    const double pole = slowest > 0 ? 0 : 1;
    EXPECT_EQ(batches(*rule, 2),
              (std::vector<std::vector<double>>{{pole, kInfinity}, {pole, kInfinity}}));
    EXPECT_EQ(rule->state().steps, 2);
    EXPECT_EQ(rule->note().empty(), slowest > 0);
  }
}

TEST(PoleRule, MovesASingularPoleAsideAFewTimes) {
  const auto rule = make_pole_rule({.poles = {10}}, kStiff);
  int attempt = 0;
  for (double pole = 10; rule->move_aside(pole, attempt, 1); ++attempt) {
    EXPECT_GT(rule->state().poles.front(), 1.2 * pole);
    pole = rule->state().poles.front();
    ASSERT_LT(attempt, 10);
  }
  EXPECT_GT(attempt, 2);
}

}  // namespace
}  // namespace pdre
