#include "cli/estimate.hpp"

#include <algorithm>
#include <cmath>

#include "cli/inputs.hpp"
#include "cli/regulator.hpp"
#include "cli/sample_log.hpp"
#include "cli/summary.hpp"
#include "core/check.hpp"
#include "core/text.hpp"
#include "estimation/estimate_data.hpp"
#include "io/result_file.hpp"
#include "problem/option_values.hpp"

namespace pdre {
namespace {

void refuse_other_tasks() {
  if (!has_option("-estimate_log"))
    throw InputError("an estimate needs its samples: give -estimate_log FILE");
  for (const char* option : {"-result", "-lqr_x0", "-lqr_reference", "-dre_final_time"}) {
    if (has_option(option))
      throw InputError(text(option, " belongs to one Riccati solution, and not to an estimate"));
  }
  choice_option("-dre_form", {"filter"});
}

PetscInt extent(Mat a, bool of_rows) {
  PetscInt rows = 0, cols = 0;
  if (a != nullptr) check(MatGetSize(a, &rows, &cols));
  return of_rows ? rows : cols;
}

// A field takes a pass over the basis, so only the last is written unless more are asked for.
std::vector<int> field_samples(const SampleLog& log, const Options& options) {
  const int last = log.recording.outputs.rows() - 1;
  std::vector<int> samples;
  for (const double time : options.times) {
    const std::optional<double> sample = log.sample_at(time);
    if (!sample || *sample < 0 || *sample > last)
      throw InputError(text("-dre_times: the log has no sample at ", real_text(time)));
    samples.push_back(static_cast<int>(*sample));
  }
  const int steps = has_option("-dre_steps") ? std::min(options.steps, last) : 0;
  for (int i = 0; i < steps; ++i)
    samples.push_back(static_cast<int>(std::lround(1.0 * i * last / steps)));
  if (options.times.empty()) samples.push_back(last);
  return samples;
}

std::string estimate_text(const Estimate& estimate, double seconds) {
  const Matrix innovations = estimate.innovations();
  std::vector<std::string> spreads;
  double missing = 0;
  for (int j = 0; j < innovations.cols(); ++j) {
    double squares = 0, count = 0;
    for (int i = 0; i < innovations.rows(); ++i) {
      if (std::isnan(innovations(i, j))) continue;
      squares += std::pow(innovations(i, j) / estimate.innovation_deviations()(i, j), 2);
      ++count;
    }
    missing += innovations.rows() - count;
    spreads.push_back(count > 0 ? formatted("%.2f", std::sqrt(squares / count)) : "-");
  }
  std::string lines =
      summary_line("reason", to_string(estimate.reason())) +
      summary_line("columns", text(estimate.data().fit.V.cols())) +
      summary_line("estimated error", formatted("%.1e", estimate.error_estimate())) +
      summary_line("missing values", formatted("%.0f of %zu", missing, innovations.size())) +
      summary_line("log-likelihood", formatted("%.8g", estimate.log_likelihood())) +
      summary_line("innovations", joined(spreads, " ") + " times as large as expected") +
      summary_line("seconds", formatted("%.2f", seconds));
  for (const std::string& note : estimate.notes()) lines += summary_line("note", note);
  return lines;
}

}  // namespace

bool estimate_is_requested() {
  return has_option("-estimate_log") || has_option("-estimate_smooth") ||
         has_option("-estimate_x0");
}

ExitStatus run_estimate(MPI_Comm comm, const Options& options) {
  refuse_other_tasks();
  const bool smooth = flag_option("-estimate_smooth").value_or(false);
  const std::optional<std::string> output = text_option("-output");
  if (output) require_writable(comm, *output);
  const std::optional<double> period = real_option("-dre_sample_time");
  if (period && !(*period > 0 && std::isfinite(*period)))
    throw InputError(text("-dre_sample_time must be positive and finite, not ", *period));

  Model model = load_model(comm, {.form = Form::filter, .noise_enters_by_Bw = true});
  Equation& plant = model.equation;
  plant.discrete = flag_option("-dre_discrete").value_or(false);
  const auto inputs = static_cast<int>(extent(plant.B, false)),
             outputs = static_cast<int>(std::max(extent(plant.Ct, false), extent(plant.Cv, true)));
  SampleLog log = load_sample_log(comm, "-estimate_log", outputs, inputs,
                                  plant.discrete ? std::optional(1.0) : period);
  plant.sample_time = plant.discrete ? period.value_or(0) : log.period;
  const std::vector<int> fields = field_samples(log, options);
  const PetscInt states = extent(plant.B, true) * (plant.M != nullptr ? 2 : 1);
  const Handle<Vec> x0 = read_state("-estimate_x0", {comm, PETSC_DECIDE, states});
  log.recording.x0 = x0;

  say(comm, text(smooth ? "Smoothing " : "Filtering ", log.recording.outputs.rows(), " samples, ",
                 log.period, " apart: ", states, " states, ", outputs, " outputs, ", inputs,
                 log.recording.inputs.empty() ? " inputs, which are zero\n" : " inputs\n"));
  const double start = wall_seconds();
  const Estimate result = [&] {
    try {
      return (smooth ? smoothed_estimate : estimate)(plant, log.recording, options);
    } catch (const InputError& error) {
      throw InputError(with_source_file(error.what()));
    }
  }();
  say(comm, estimate_text(result, wall_seconds() - start));
  if (output) write_estimate(result, *output, fields, log.first_time);
  say(comm, summary_line("result", output.value_or("nothing was written; give -output FILE.h5")));
  if (result.converged()) return ExitStatus::converged;
  complain(comm, formatted("the estimate has an error of about %.1e, and has not met -dre_rtol %g",
                           result.error_estimate(), options.rtol));
  return ExitStatus::not_converged;
}

}  // namespace pdre
