#include "driver/run_observer.hpp"
#include "operators/make_operator.hpp"

#include "core/profile.hpp"
#include "support/reference.hpp"
#include "support/resource_limit.hpp"
#include "support/scratch.hpp"

namespace pdre::test {
namespace {

// A solver that counts to five, and offers its state before each step.
class RunObserverTest : public testing::Test {
 protected:
  // Whether it came to the end.
  bool run() {
    RunObserver observer(problem.data(), *make_operator(problem.data().source, {}), options);
    const std::optional<SavedState> saved = observer.saved_state();
    int step = saved ? static_cast<int>(saved->values.at("step")(0, 0)) : 0;
    const auto state = [&] {
      ++states_taken;
      return State{{{"step", Matrix{{static_cast<double>(step)}}}}, {}, {}};
    };
    try {
      while (step < 5) {
        observer.offer(state);
        ++steps_done;
        observer.report({.iteration = ++step});
      }
    } catch (const Stopped&) {
      return false;
    }
    observer.finish(state);
    history = observer.history();
    return true;
  }

  ScratchFolder folder;
  Options options{.checkpoint = folder / "run.h5", .resume = true};
  Problem problem{DistributedSystem(convection_diffusion(6, 1, 1)).equation};
  int steps_done = 0;
  int states_taken = 0;
  std::vector<Progress> history;
};

TEST_F(RunObserverTest, SavesOnlyWhenDueAndAtTheEnd) {
  EXPECT_TRUE(run());
  EXPECT_EQ(states_taken, 1);
  options.checkpoint = folder / "often.h5";
  options.checkpoint_interval = 0;
  EXPECT_TRUE(run());
  EXPECT_EQ(states_taken, 1 + 6);
}

TEST_F(RunObserverTest, AnOfferCostsOneSmallReduction) {
  RunObserver observer(problem.data(), *make_operator(problem.data().source, {}), options);
  const Profile before = current_profile();
  observer.offer([] { return State(); });
  const Profile cost = current_profile() - before;
  EXPECT_EQ(cost.reductions + cost.broadcasts, 1);
  EXPECT_EQ(cost.reduced_bytes, sizeof(double));
}

TEST_F(RunObserverTest, OneRankStopsAllAndNoWorkIsRedone) {
  const bool last_rank = rank_of(PETSC_COMM_WORLD) == size_of(PETSC_COMM_WORLD) - 1;
  options.stop_requested = [&] { return last_rank && steps_done == 3; };
  EXPECT_FALSE(run());
  options.stop_requested = {};
  std::vector<int> heard;
  options.on_progress = [&](const Progress& progress) { heard.push_back(progress.iteration); };
  EXPECT_TRUE(run());
  EXPECT_EQ(heard, (std::vector{4, 5}));
  ASSERT_EQ(history.size(), 5);
  EXPECT_TRUE(std::ranges::is_sorted(history, {}, &Progress::iteration));
}

TEST_F(RunObserverTest, EveryRunAdvancesHoweverShortTheWallTime) {
  options.wall_time = 1e-9;
  for (int runs = 1; runs <= 5; ++runs) {
    EXPECT_EQ(run(), runs == 5);
    EXPECT_EQ(steps_done, runs);
  }
}

TEST_F(RunObserverTest, AFailedWriteIsAWarningUnlessTheRunIsToStop) {
  options.wall_time = 1e-9;
  EXPECT_FALSE(run());
  const std::string good = bytes_of(options.checkpoint);
  const FileSizeLimit limit(8192);
  EXPECT_TRUE(fails_with<OutputError>("ulimit -f", [&] { run(); }));

  options.wall_time = options.checkpoint_interval = 0;
  testing::internal::CaptureStderr();
  EXPECT_TRUE(run());
  const std::string warnings = testing::internal::GetCapturedStderr();
  EXPECT_EQ(std::ranges::count(warnings, '\n'), rank_of(PETSC_COMM_WORLD) == 0 ? 1 : 0) << warnings;
  EXPECT_EQ(bytes_of(options.checkpoint), good);
}

}  // namespace
}  // namespace pdre::test
