#include "solvers/stepping_support.hpp"

namespace pdre::test {
namespace {

// Keeps the last state as a checkpoint would, and stops after a number of steps.
class Recorder : public Observer {
 public:
  explicit Recorder(Layout layout, int stop_after = -1)
      : layout_(std::move(layout)), stop_after_(stop_after) {}

  void report(const Progress& progress) override { history.push_back(progress); }

  void offer(const std::function<State()>& state) override {
    if (std::ssize(history) != stop_after_) return;
    finish(state);
    throw Stopped();
  }

  void finish(const std::function<State()>& current) override {
    const State state = current();
    saved.values = state.values;
    for (const auto& [name, views] : state.blocks) {
      for (const View& view : views) saved.blocks[name].emplace_back(layout_, copy(view));
    }
    for (const auto& [name, series] : state.series) {
      Series& copied = saved.series[name];
      for (int i = 0; i < series->size(); ++i) copied.push_back((*series)[i]);
    }
  }

  std::vector<Progress> history;
  SavedState saved;

 private:
  Layout layout_;
  int stop_after_;
};

class StepperResume : public testing::TestWithParam<Type> {
 protected:
  StepperResume() {
    system.Z0 = {};
    distributed.equation.Z0 = nullptr;
    distributed.equation.final_time = 0.04;
  }

  SavedState finished() {
    Recorder recorder(distributed.layout);
    run_stepper(distributed.equation, options, recorder);
    return std::move(recorder.saved);
  }

  // Checks the result against a run from the start, and returns the first new line of history.
  Progress resume(SavedState saved) {
    Recorder recorder(distributed.layout);
    Observer silent;
    const Stepped found = run_stepper(distributed.equation, options, recorder, std::move(saved));
    const Stepped wanted = run_stepper(distributed.equation, options, silent);
    EXPECT_EQ(found.data.reason, Reason::converged_rtol);
    EXPECT_EQ(found.data.iterations, wanted.data.iterations);
    EXPECT_LT(largest_error(found.X, wanted.X, system.B), options.rtol);
    return recorder.history.empty() ? Progress() : recorder.history.front();
  }

  DenseSystem system = convection_diffusion(8, 5, 1);
  DistributedSystem distributed{system};
  Options options{.type = GetParam(), .dt = 0.01, .steps = 2, .rtol = 1e-4};
};

INSTANTIATE_TEST_SUITE_P(All, StepperResume,
                         testing::Values(Type::bdf_adi, Type::splitting, Type::rosenbrock),
                         type_name);

TEST_P(StepperResume, ContinuesBetweenStoredTimes) {
  Recorder stopping(distributed.layout, 3);
  EXPECT_THROW(run_stepper(distributed.equation, options, stopping), Stopped);
  EXPECT_EQ(resume(std::move(stopping.saved)).iteration, 4);
}

TEST_P(StepperResume, ExtendsTheHorizon) {
  SavedState saved = finished();
  distributed.equation.final_time = 0.06;
  options.steps = 3;
  EXPECT_DOUBLE_EQ(resume(std::move(saved)).time, 0.05);
}

TEST_P(StepperResume, BeginsAgainIfTheSavedStepsDoNotServe) {
  options.bdf_order = 1;
  const std::vector<std::function<void()>> changes{[&] { options.dt = 0.02; },
                                                   [&] { options.rtol = 1e-11; },
                                                   [&] {
                                                     options.times = {0.02, 0.03};
                                                   }};
  for (const auto& change : changes) {
    SavedState saved = finished();
    change();
    EXPECT_EQ(resume(std::move(saved)).iteration, 1);
  }
}

}  // namespace
}  // namespace pdre::test
