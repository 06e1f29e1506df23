#include "cli/controller.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "cli/command.hpp"
#include "cli/inputs.hpp"
#include "cli/summary.hpp"
#include "core/check.hpp"
#include "core/profile.hpp"
#include "core/text.hpp"
#include "io/controller_file.hpp"
#include "io/result_file.hpp"
#include "problem/option_values.hpp"

namespace pdre {
namespace {

constexpr std::array kOwnOptions{"-lqg_order", "-lqg_tol", "-lqg_output", "-lqg_process_noise",
                                 "-lqg_measurement_noise"};

void refuse_other_tasks() {
  for (const char* option : {"-output", "-result", "-lqr_x0", "-lqr_reference", "-dre_form"}) {
    if (!has_option(option)) continue;
    throw InputError(text(option,
                          " belongs to one Riccati solution, and not to an LQG controller, ",
                          "which -lqg_output writes"));
  }
  if (std::isfinite(real_option("-dre_final_time").value_or(kInfinity))) {
    throw InputError("an LQG controller has an infinite horizon: leave out -dre_final_time");
  }
}

// A number, a list or a file, as for -Q and -R. One row or column is the diagonal.
Matrix read_noise(MPI_Comm comm, const std::string& option, int size) {
  const std::optional<std::string> value = text_option(option);
  if (!value) return {};
  const Matrix given = parse_real(value->substr(0, value->find(',')))
                           ? as_row(list_option(option).value_or(std::vector<double>()))
                           : load_weight(comm, option, size);
  if (given.size() == 1) return given(0, 0) * identity(size);
  return std::min(given.rows(), given.cols()) == 1 ? diagonal(entries_of(given)) : given;
}

std::string values_text(const std::vector<double>& values, int order) {
  constexpr int kLeading = 3;
  std::string line;
  const int last = std::min(order + 2, static_cast<int>(values.size()));
  for (int i = 0; i < last; ++i) {
    if (i < kLeading || i >= order - 2) {
      line += formatted("%s%.3g", i == 0 ? "" : (i == order ? " | " : " "), values[i]);
    } else if (i == kLeading) {
      line += " ...";
    }
  }
  return last == 0 ? "none" : line;
}

std::string controller_text(const Controller& controller, double seconds) {
  const int order = controller.a.rows();
  std::string lines =
      summary_line("controller order", text(order)) +
      summary_line("characteristic", values_text(controller.characteristic_values, order)) +
      summary_line("truncation error", formatted("%.1e", controller.truncation_error)) +
      summary_line("error of the solves", formatted("%.1e", controller.error_estimate)) +
      summary_line("closed loop", "stable with the full plant") +
      summary_line("seconds", formatted("%.2f", seconds));
  for (const std::string& note : controller.notes) lines += summary_line("note", note);
  return lines;
}

}  // namespace

bool controller_is_requested() { return std::ranges::any_of(kOwnOptions, has_option); }

void design_controller(MPI_Comm comm, const Options& options) {
  refuse_other_tasks();
  LqgDesign design{.order = integer_option("-lqg_order"), .tolerance = real_option("-lqg_tol")};
  if (design.order.has_value() == design.tolerance.has_value()) {
    throw InputError("an LQG controller needs one of -lqg_order and -lqg_tol");
  }
  const std::optional<std::string> output = text_option("-lqg_output");
  if (output) require_writable(comm, *output);

  Model model = load_model(comm, {.finite_horizon = false});
  Equation& plant = model.equation;
  plant.discrete = flag_option("-dre_discrete").value_or(plant.discrete);
  plant.sample_time = real_option("-dre_sample_time").value_or(plant.sample_time);
  const auto size = [](Mat a, bool of_rows) {
    PetscInt rows = 0, cols = 0;
    if (a != nullptr) check(MatGetSize(a, &rows, &cols));
    return static_cast<int>(of_rows ? rows : cols);
  };
  const int inputs = size(plant.B, false),
            outputs = std::max({size(plant.C, true), size(plant.Ct, false), size(plant.Cv, true)});
  design.process_noise = read_noise(comm, "-lqg_process_noise", inputs);
  design.measurement_noise = read_noise(comm, "-lqg_measurement_noise", outputs);

  say(comm, text("Designing an LQG controller for ", inputs, " inputs and ", outputs,
                 " outputs: the regulator, and then the filter\n"));
  const double start = wall_seconds();
  Controller controller;
  try {
    controller = lqg(plant, design, options);
  } catch (const InputError& error) {
    throw InputError(with_source_file(error.what()));
  }
  say(comm, controller_text(controller, wall_seconds() - start));
  if (output && *output != "/dev/null") write_controller(comm, controller, *output);
  say(comm,
      summary_line("result", output.value_or("nothing was written; give -lqg_output FILE.mat")));
}

}  // namespace pdre
