#include "pdre/options.hpp"

#include <gtest/gtest.h>

#include <algorithm>

#include "core/text.hpp"
#include "problem/capacity.hpp"
#include "problem/option_table.hpp"
#include "problem/option_text.hpp"
#include "problem/option_values.hpp"
#include "problem/problem_data.hpp"
#include "support/reference.hpp"

namespace pdre {
namespace {

Options parsed(const std::string& line, const std::string& prefix = "") {
  const test::ScopedOptions database(line.c_str());
  return options_from_database(prefix);
}

std::string refusal(const std::string& line) {
  try {
    parsed(line);
  } catch (const InputError& error) {
    return error.what();
  }
  return "accepted";
}

std::vector<double> times_for(double final_time, const Options& options) {
  ProblemData problem;
  problem.final_time = final_time;
  return stored_times(problem, options);
}

TEST(Options, ReadsEveryKindOfValue) {
  const Options options = parsed(
      "-dre_type bdf_adi -dre_basis RATIONAL -dre_steps 1e3 -dre_rtol +2.5e-9 -dre_monitor "
      "-dre_view no -dre_poles 1,20.5 -dre_checkpoint Run.h5 -dre_resume");
  EXPECT_EQ(options.type, Type::bdf_adi);
  EXPECT_EQ(options.basis, Basis::rational);
  EXPECT_EQ(options.steps, 1000);
  EXPECT_EQ(options.rtol, 2.5e-9);
  EXPECT_TRUE(options.monitor && options.resume && !options.view);
  EXPECT_EQ(options.poles, (std::vector<double>{1, 20.5}));
  EXPECT_EQ(options.checkpoint, "Run.h5");
}

TEST(Options, KeepsTheCallersDefaultsAndHonoursThePrefix) {
  const test::ScopedOptions database("-outer_dre_steps 7 -dre_steps 9 -dre_nonsense");
  const Options options = options_from_database("outer_", {.rtol = 1e-3});
  EXPECT_EQ(options.steps, 7);
  EXPECT_EQ(options.rtol, 1e-3);
  EXPECT_EQ(options.prefix, "outer_");
}

TEST(Options, TakesAListOfAnyLength) {
  std::string line = "-dre_times 0";
  for (int i = 1; i < 5000; ++i) line += text(',', i);
  const Options options = parsed(line);
  ASSERT_EQ(options.times.size(), 5000);
  EXPECT_EQ(options.times.back(), 4999);
}

TEST(Options, RefusesBadValuesByName) {
  for (const std::string line : {"-dre_steps 1.5",
                                 "-dre_steps abc",
                                 "-dre_steps 10x",
                                 "-dre_steps",
                                 "-dre_steps 0",
                                 "-dre_steps -3",
                                 "-dre_steps 3000000000",
                                 "-dre_rtol nan",
                                 "-dre_rtol 0",
                                 "-dre_rtol 1",
                                 "-dre_rtol 1e999",
                                 "-dre_atol -1",
                                 "-dre_dt 0",
                                 "-dre_dt inf",
                                 "-dre_max_it -1",
                                 "-dre_max_it 0",
                                 "-dre_bdf_order 4",
                                 "-dre_type newton",
                                 "-dre_basis",
                                 "-dre_monitor maybe",
                                 "-dre_times 1,,2",
                                 "-dre_times 1,-2",
                                 "-dre_times 1,inf",
                                 "-dre_checkpoint",
                                 "-dre_resume",
                                 "-dre_wall_time 5",
                                 "-dre_poles 1 -dre_basis extended"}) {
    EXPECT_TRUE(refusal(line).starts_with(line.substr(0, line.find(' ')) + ' '))
        << line << ": " << refusal(line);
  }
}

TEST(Options, SuggestsTheNearestName) {
  const std::vector<std::pair<std::string, std::string>> slips{
      {"rtoll", "rtol"},           {"finaltime", "final_time"},    {"ksp_typ", "ksp_type"},
      {"pc_tpye", "pc_type"},      {"kps_rtol", "ksp_rtol"},       {"mat_it", "max_it"},
      {"rtol=1e-3", "rtol, with"}, {"mass_pc_typ", "mass_pc_type"}};
  for (const auto& [typed, meant] : slips) {
    const std::string message = refusal("-dre_" + typed + " 1");
    EXPECT_NE(message.find("Did you mean -dre_" + meant), std::string::npos) << message;
  }
}

TEST(Options, LeavesPetscItsOwn) {
  for (const char* name : {"ksp_type",
                           "ksp_atol",
                           "ksp_divtol",
                           "ksp_min_it",
                           "ksp_monitor_true_residual",
                           "pc_gamg_type",
                           "pc_asm_type",
                           "pc_mg_type",
                           "mass_ksp_rtol",
                           "mass_mat_mumps_icntl_14",
                           "mat_mumps_icntl_7",
                           "sub_pc_type",
                           "mg_levels_ksp_type",
                           "redundant_pc_type",
                           "fieldsplit_0_pc_type",
                           "mfn_tol",
                           "ts_type",
                           "ts_rtol",
                           "eps_type",
                           "final_time"}) {
    EXPECT_EQ(refusal(text("-dre_", name, " 1")), "accepted");
  }
}

TEST(Options, ChecksAStructThatWasFilledByHand) {
  EXPECT_NO_THROW(check_options({}));
  EXPECT_THROW(check_options({.dt = -1}), InputError);
  EXPECT_THROW(check_options({.rtol = kNotMeasured}), InputError);
  EXPECT_THROW(check_options({.type = static_cast<Type>(17)}), InputError);
}

TEST(Options, TextReadsBackAsTheSameOptions) {
  const Options options{.type = Type::splitting,
                        .dt = 1.0 / 3,
                        .steps = 100000,
                        .times = {0.1, 0.7},
                        .checkpoint = "two words.h5",
                        .resume = true};
  std::string line = option_text(options);
  std::replace(line.begin(), line.end(), '\n', ' ');
  const Options again = parsed(line);
  EXPECT_EQ(again.dt, options.dt);
  EXPECT_EQ(again.checkpoint, options.checkpoint);
  EXPECT_EQ(option_text(again), option_text(options));
}

TEST(Options, TextRecordsTheLinearSolversWithoutUsingThem) {
  const test::ScopedOptions database("-dre_ksp_monitor -dre_pc_type ilu -dre_steps 3 -other 1");
  const std::string lines = option_text({});
  EXPECT_TRUE(lines.ends_with("\n-dre_ksp_monitor\n-dre_pc_type ilu\n")) << lines;
  EXPECT_EQ(unused_options().size(), 4);
}

TEST(StoredTimes, AreEvenlySpacedAndEndExactlyAtTheHorizon) {
  EXPECT_EQ(times_for(2, {.steps = 4}), (std::vector<double>{0, 0.5, 1, 1.5, 2}));
  EXPECT_EQ(times_for(0.1, {.steps = 3}).back(), 0.1);
  EXPECT_EQ(times_for(kInfinity, {}), std::vector<double>{kInfinity});
}

TEST(StoredTimes, SortsAListAndAddsItsEnds) {
  EXPECT_EQ(times_for(0.3, {.times = {0.2, 0, 1e-30, 0.2, 0.1 + 0.2}}),
            (std::vector<double>{0, 1e-30, 0.2, 0.3}));
  EXPECT_THROW(times_for(1, {.times = {1.001}}), InputError);
}

TEST(Capacity, RefusesASeriesThatNoDiskHolds) {
  EXPECT_NO_THROW(require_room_for_series(PETSC_COMM_WORLD, 1001, 100));
  EXPECT_THROW(require_room_for_series(PETSC_COMM_WORLD, 1e6, 100000), InputError);
}

}  // namespace
}  // namespace pdre
