#include "cli/command.hpp"

#include <cmath>
#include <cstdio>

#include "cli/controller.hpp"
#include "cli/estimate.hpp"
#include "cli/inputs.hpp"
#include "cli/model_parts.hpp"
#include "cli/reduction.hpp"
#include "cli/regulator.hpp"
#include "cli/signals.hpp"
#include "cli/summary.hpp"
#include "cli/tables.hpp"
#include "core/check.hpp"
#include "core/mpi.hpp"
#include "core/text.hpp"
#include "driver/report.hpp"
#include "driver/solve.hpp"
#include "io/closed_loop_file.hpp"
#include "io/rescue.hpp"
#include "io/result_file.hpp"
#include "lqr/regulator.hpp"
#include "problem/evaluation.hpp"
#include "problem/option_table.hpp"
#include "problem/option_values.hpp"

namespace pdre {
namespace {

bool times_are_in_a_file() {
  const auto value = text_option("-dre_times");
  return value && value->find(',') == std::string::npos && !parse_real(*value);
}

Options read_options(MPI_Comm comm) {
  Options defaults;
  defaults.monitor = true;
  if (times_are_in_a_file()) {
    constexpr input::Index kMostTimes = 1 << 20;
    const Matrix times = load_time_table(comm, "-dre_times", "times", kMostTimes, 1).values;
    if (std::min(times.rows(), times.cols()) != 1) {
      throw InputError(text("-dre_times needs one row or one column of times, not ", times.rows(),
                            "x", times.cols()));
    }
    defaults.times.assign(times.data(), times.data() + times.size());
    check(PetscOptionsClearValue(nullptr, "-dre_times"));
  }
  Options options = options_from_database("", defaults);
  if (!options.times.empty() && has_option("-dre_steps")) {
    throw InputError("-dre_steps and -dre_times both set the stored times; give one of them");
  }
  return options;
}

double read_final_time() {
  const double final_time = real_option("-dre_final_time").value_or(Equation().final_time);
  if (final_time <= 0) throw InputError(text("-dre_final_time must be positive, not ", final_time));
  return final_time;
}

// 0 if it is not given.
double positive_option(const char* name) {
  const std::optional<double> value = real_option(name);
  if (value && !(*value > 0)) throw InputError(text(name, " must be positive, not ", *value));
  return value.value_or(0);
}

// The library refuses a matrix by its name, and knows nothing of its file.
template <class Work>
auto naming_files(const Work& work) {
  try {
    return work();
  } catch (const InputError& error) {
    throw InputError(with_source_file(error.what()));
  }
}

Problem checked_problem(const Equation& equation) {
  return naming_files([&] { return Problem(equation); });
}

// The matrices as they were read are freed on return; the Problem keeps what it needs.
Problem read_problem(MPI_Comm comm) {
  const double final_time = read_final_time();
  const double sample_time = positive_option("-dre_sample_time");
  const double gamma = positive_option("-dre_gamma");
  const bool discrete = flag_option("-dre_discrete").value_or(false);
  const auto form =
      static_cast<Form>(choice_option("-dre_form", {"control", "filter"}).value_or(0));
  Model model = load_model(comm, {.form = form, .finite_horizon = std::isfinite(final_time)});
  model.equation.final_time = final_time;
  model.equation.sample_time = sample_time;
  model.equation.discrete = discrete;
  model.equation.gamma = gamma;
  return checked_problem(model.equation);
}

// The model on which to try the regulator of a result, which has the horizon and the weights.
std::optional<Problem> read_plant(MPI_Comm comm, const SolutionData& result) {
  if (!model_is_given()) return std::nullopt;
  Model model = load_model(comm, {.finite_horizon = std::isfinite(result.times.back()),
                                  .has_weights = true,
                                  .has_sample_time = result.axis.period > 0});
  Equation& equation = model.equation;
  equation.final_time = result.times.back();
  equation.discrete = flag_option("-dre_discrete").value_or(result.axis.discrete);
  equation.sample_time =
      real_option("-dre_sample_time").value_or(result.axis.discrete ? 0 : result.axis.period);
  equation.gamma = result.gamma;
  require_same_shape(checked_problem(equation).data(), result);
  if (equation.Q.empty()) equation.Q = result.weights.Q;
  if (equation.R.empty()) equation.R = result.weights.R;
  if (equation.N.empty()) equation.N = result.weights.N;
  if (equation.D.empty())
    equation.D =
        result.algebraic_D.empty() ? result.weights.D : result.weights.D - result.algebraic_D;
  return checked_problem(equation);
}

void write_output(const Solution& solution, const std::optional<std::string>& path,
                  const std::vector<NamedArray>& extra) {
  const MPI_Comm comm = solution.data().V.comm();
  if (!path) return say(comm, summary_line("result", "nothing was written; give -output FILE.h5"));
  const double start = wall_seconds();
  write_or_rescue(comm, *path,
                  [&](const std::string& to) { write_result(solution.data(), to, extra); });
  say(comm, summary_line("result", formatted("%s, written in %.2f s", path->c_str(),
                                             wall_seconds() - start)));
}

void warn_of_idle_options(MPI_Comm comm) {
  for (const std::string& option : idle_options()) {
    complain(comm, text("warning: the option ", option, " was not used"));
  }
}

ExitStatus conclude(const std::shared_ptr<SolutionData>& data, const RegulatorRun& regulator,
                    const std::optional<std::string>& output) {
  const Solution solution(data);
  const MPI_Comm comm = solution.data().V.comm();
  say(comm, summary_text(solution.data()));
  const RegulatorReport report = regulator.run(solution);
  for (const auto& [label, value] : report.summary) say(comm, summary_line(label, value));
  if (is_refuted(*data, report.contradiction)) data->reject(report.contradiction);
  write_output(solution, output, report.arrays);
  if (!report.failure.empty()) throw SolveError(report.failure);
  warn_of_idle_options(comm);
  if (solution.converged()) return ExitStatus::converged;
  complain(comm, shortfall_text(solution.data()));
  return ExitStatus::not_converged;
}

// They have been read and checked, so they would not show up as unused.
void warn_of_solver_options(MPI_Comm comm) {
  for (const OptionEntry& entry : option_table()) {
    const std::string option = "-dre_" + entry.name;
    if (entry.name == "times" || entry.name == "steps" || entry.name == "monitor") continue;
    if (!has_option(option)) continue;
    complain(comm, text("warning: ", option, " has no effect with -result, which solves nothing"));
  }
}

// Solves nothing: the result is evaluated at other times, or its regulator is run.
ExitStatus evaluate_result(MPI_Comm comm, const std::string& path, const Options& options,
                           const std::optional<std::string>& output) {
  const auto data = std::make_shared<SolutionData>(read_solution_data(comm, path));
  const double final_time = data->times.back();
  if (real_option("-dre_final_time").value_or(final_time) != final_time) {
    throw InputError(text("-dre_final_time cannot change the horizon ", final_time, " of ", path,
                          "; -dre_resume can, from a checkpoint"));
  }
  const Solution solution(data);
  const RegulatorRun regulator(solution, read_plant(comm, *data));
  warn_of_solver_options(comm);
  say(comm, text("Evaluating ", path, " with ", data->V.layout.size(), " states\n"));
  if (!options.times.empty() || has_option("-dre_steps")) resample(*data, options);
  return conclude(data, regulator, output);
}

}  // namespace

ExitStatus run_command(MPI_Comm comm, const Arguments& arguments) {
  check_arguments(comm, arguments);
  check_distinct_files(comm);
  Options options = read_options(comm);
  if (estimate_is_requested()) {
    const ExitStatus status = run_estimate(comm, options);
    warn_of_idle_options(comm);
    return status;
  }
  if (reduction_is_requested() || controller_is_requested()) {
    (reduction_is_requested() ? reduce_model : design_controller)(comm, options);
    warn_of_idle_options(comm);
    return ExitStatus::converged;
  }
  const std::optional<std::string> output = text_option("-output");
  if (output) require_writable(comm, *output);
  if (const auto path = text_option("-result"))
    return evaluate_result(comm, *path, options, output);
  if (!options.checkpoint.empty()) options.stop_requested = install_stop_signals();

  const Problem problem = read_problem(comm);
  if (output) require_writable(comm, *output, least_result_bytes(problem, options));
  const RegulatorRun regulator(problem, options);
  say(comm, text("Solving: ", describe(problem.data()), '\n'));
  const auto solution = naming_files([&] { return solve_to_data(problem, options); });
  if (solution->reason == Reason::stopped) {
    complain(comm, text("stopped on request. Run again with -dre_resume to continue from ",
                        options.checkpoint));
    return ExitStatus::stopped;
  }

  return conclude(solution, regulator, output);
}

void say(MPI_Comm comm, const std::string& lines) {
  if (rank_of(comm) != 0) return;
  std::fputs(lines.c_str(), stdout);
  std::fflush(stdout);
}

void complain(MPI_Comm comm, const std::string& message) {
  if (rank_of(comm) == 0) std::fprintf(stderr, "pdre: %s\n", message.c_str());
}

}  // namespace pdre
