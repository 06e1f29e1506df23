#include "cli/regulator.hpp"

#include <algorithm>
#include <cmath>

#include "cli/inputs.hpp"
#include "cli/tables.hpp"
#include "core/check.hpp"
#include "core/text.hpp"
#include "io/closed_loop_file.hpp"
#include "lqr/reference_table.hpp"
#include "lqr/regulator.hpp"
#include "lqr/sdirk.hpp"
#include "problem/evaluation.hpp"
#include "problem/option_values.hpp"
#include "problem/problem_data.hpp"

namespace pdre {
namespace {

constexpr const char* kStateOption = "-lqr_x0";
constexpr const char* kReferenceOption = "-lqr_reference";

bool is_requested() { return has_option(kStateOption) || has_option(kReferenceOption); }

Block read_state_block(const std::string& option, const Layout& layout) {
  constexpr std::uint64_t kSeed = 0x7830;
  const std::string value = text_option(option).value_or("zeros");
  if (value == "random") return random_block(layout, 1, kSeed);
  const std::optional<double> constant =
      value == "ones" ? 1 : (value == "zeros" ? 0 : parse_real(value));
  if (!constant) return load_vector(option, layout);
  if (!std::isfinite(*constant)) throw InputError(text(option, " must be finite"));
  Block x(layout, 1);
  std::fill_n(x.local.data(), x.local.size(), *constant);
  return x;
}

TimeTable read_reference_table(MPI_Comm comm, const std::string& value, int outputs) {
  if (!parse_real(value.substr(0, value.find(','))))
    return load_time_table(comm, kReferenceOption, "reference", kMostSamples, outputs + 1);
  std::vector<double> numbers = list_option(kReferenceOption).value_or(std::vector<double>());
  if (numbers.size() == 1) numbers.assign(outputs, double{numbers[0]});
  if (static_cast<int>(numbers.size()) != outputs) {
    throw InputError(text(kReferenceOption, " lists ", numbers.size(),
                          " numbers, but the model has ", outputs, " outputs"));
  }
  return {copy(View(numbers.data(), 1, outputs, 1)), {}};
}

// Without a heading, the times show in a first column that ascends from 0 to the final time.
void require_clear_times(const TimeTable& table, int outputs, double final_time) {
  constexpr double kPrintedDigits = 1e-5;
  const Matrix& r = table.values;
  const bool named = table.hints.starts_with_time;
  if (named && r.cols() != outputs + 1) {
    throw InputError(text("the reference has ", r.cols() - 1, " columns beside the time, but the ",
                          "model has ", outputs,
                          " outputs. If no column is the time, add :whole to the file's name"));
  }
  if (table.hints.may_have_labels && r.cols() == outputs + 1) {
    throw InputError(
        "the first column has no name, and counts the rows. Add :whole to the file's name if it is "
        "the time, or :labelled if not");
  }
  if (table.hints.is_settled || r.cols() != outputs || outputs == 1 || r.empty()) return;
  if (r(0, 0) != 0 || !std::is_sorted(r.data(), r.data() + r.rows()) ||
      std::abs(r(r.rows() - 1, 0) / final_time - 1) > kPrintedDigits)
    return;
  throw InputError(text("the first column looks like the time, which leaves ", outputs - 1, " for ",
                        outputs, " outputs. If it is an output, put a column of times before it"));
}

Reference read_reference(MPI_Comm comm, int outputs, double final_time, bool by_projection) {
  const std::optional<std::string> value = text_option(kReferenceOption);
  if (!value) return {};
  if (!by_projection) throw InputError(text(kReferenceOption, " needs -dre_type projection"));
  TimeTable table = read_reference_table(comm, *value, outputs);
  try {
    require_clear_times(table, outputs, final_time);
    return reference_from_table(std::move(table.values), outputs, final_time);
  } catch (const InputError& error) {
    throw InputError(text(kReferenceOption, " ", *value, ": ", error.what()));
  }
}

std::string cost_text(double cost) {
  if (std::isnan(cost)) return "unknown: the plant comes to rest too slowly";
  return std::isinf(cost) ? "unbounded, or beyond floating point" : formatted("%.9g", cost);
}

std::vector<std::pair<std::string, std::string>> summary_of(const ClosedLoop& loop) {
  std::vector<std::pair<std::string, std::string>> lines;
  const double predicted = loop.predicted_cost, achieved = loop.controlled.cost;
  std::string difference;
  if (!std::isnan(predicted)) {
    lines.emplace_back("predicted cost", cost_text(predicted));
    const double miss = std::abs(achieved - predicted);
    difference =
        formatted("differs by %.1e; ", miss > 0 ? miss / std::max(achieved, predicted) : 0);
  }
  if (loop.controlled.t.empty()) return lines;
  lines.emplace_back("achieved cost", text(cost_text(achieved), " (", difference, "full model, ",
                                           loop.controlled.t.size() - 1, " steps)"));
  lines.emplace_back("cost without control", cost_text(loop.uncontrolled.cost));
  return lines;
}

}  // namespace

Handle<Vec> read_state(const std::string& option, const Layout& layout) {
  const Block x = read_state_block(option, layout);
  Handle<Vec> x0;
  check(VecCreateMPI(layout.comm(), layout.local_rows(), layout.size(), x0.out()));
  copy_column(x, x0);
  return x0;
}

RegulatorRun::RegulatorRun(const Problem& problem, const Options& options) : problem_(problem) {
  const ProblemData& data = problem.data();
  read_options(data.layout(), data.form, data.Ct.cols(), data.final_time,
               options.type == Type::projection);
}

RegulatorRun::RegulatorRun(const Solution& solution, std::optional<Problem> problem)
    : problem_(std::move(problem)) {
  const SolutionData& data = solution.data();
  read_options(data.V.layout, data.form, data.weights.Q.rows(), data.times.back(),
               data.model.has_value());
  if (x0_ == nullptr) return;
  // It refuses a reference that the result cannot follow.
  const Regulator trial(solution, reference_);
  if (!problem_) require_x(data, "-lqr_x0 without the model");
}

void RegulatorRun::read_options(const Layout& layout, Form form, int outputs, double final_time,
                                bool by_projection) {
  if (!is_requested()) return;
  require_form(form, Form::control, has_option(kStateOption) ? kStateOption : kReferenceOption);
  x0_ = read_state(kStateOption, layout);
  reference_ = read_reference(layout.comm(), outputs, final_time, by_projection);
  // Faults in the options of the TS are found now, and not after the solve.
  if (problem_) Sdirk::create(layout.comm(), "lqr_");
}

RegulatorReport RegulatorRun::run(const Solution& solution) const {
  if (x0_ == nullptr) return {};
  ClosedLoop loop;
  loop.predicted_cost = kNotMeasured;
  RegulatorReport report;
  try {
    const Regulator regulator(solution, reference_);
    loop.predicted_cost = regulator.data().predicted_cost(x0_);
    if (problem_) loop = simulate(*problem_, regulator, x0_);
    if (has_projected_system(solution.data()) && !loop.projected)
      loop.projected = regulator.projected_system(x0_);
  } catch (const Error& error) {
    report.failure = error.what();
  }
  report.arrays = closed_loop_arrays(loop);
  report.summary = summary_of(loop);
  for (const std::string& note : loop.notes) report.summary.emplace_back("note", note);
  report.contradiction = loop.contradiction;
  if (!problem_) report.summary.emplace_back("achieved cost", "not simulated: give the model too");
  return report;
}

}  // namespace pdre
