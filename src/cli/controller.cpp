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

constexpr std::array kOwnOptions{"-lqg_order",
                                 "-lqg_tol",
                                 "-lqg_output",
                                 "-lqg_process_noise",
                                 "-lqg_measurement_noise",
                                 "-lqg_integral",
                                 "-lqg_integral_weight",
                                 "-hinf",
                                 "-hinf_gamma"};

void refuse_other_tasks() {
  refuse_options_of_a_solve("a controller", "-lqg_output");
  if (std::isfinite(real_option("-dre_final_time").value_or(kInfinity))) {
    throw InputError("a controller has an infinite horizon: leave out -dre_final_time");
  }
}

// A number, a list or a file, as for -Q and -R. One row or column is the diagonal.
Matrix read_weight(MPI_Comm comm, const std::string& option, int size) {
  const std::optional<std::string> value = text_option(option);
  if (!value) return {};
  const Matrix given = parse_real(value->substr(0, value->find(',')))
                           ? as_row(list_option(option).value_or(std::vector<double>()))
                           : load_weight(comm, option, size);
  if (given.size() == 1) return given(0, 0) * identity(size);
  return std::min(given.rows(), given.cols()) == 1 ? diagonal(entries_of(given)) : given;
}

std::vector<int> read_integral() {
  std::vector<int> outputs;
  for (const double output : list_option("-lqg_integral").value_or(std::vector<double>())) {
    if (output != std::round(output) || std::abs(output) > std::numeric_limits<int>::max())
      throw InputError(text("-lqg_integral needs the numbers of outputs, not ", output));
    outputs.push_back(static_cast<int>(output));
  }
  return outputs;
}

std::string controller_text(const Controller& controller, double seconds) {
  const int order = controller.a.rows();
  std::string lines =
      summary_line("controller order", text(order)) +
      summary_line("characteristic", values_text(controller.characteristic_values, order)) +
      summary_line("truncation error", formatted("%.1e", controller.truncation_error)) +
      summary_line("error of the solves", formatted("%.1e", controller.error_estimate)) +
      summary_line("closed loop", "stable with the full plant") +
      summary_line("cost",
                   formatted("%.6g; the optimum is %.6g, and the open loop's %.6g", controller.cost,
                             controller.optimal_cost, controller.open_loop_cost)) +
      summary_line("margins", formatted("modulus %.3g, gain %.3g to %.3g, phase %.3g degrees",
                                        controller.modulus_margin, controller.gain_margin[0],
                                        controller.gain_margin[1], controller.phase_margin));
  if (!std::isnan(controller.gamma)) {
    lines += summary_line(
        "gamma", formatted("%.6g; the least is %.6g", controller.gamma, controller.least_gamma));
  }
  lines += summary_line("seconds", formatted("%.2f", seconds));
  for (const std::string& note : controller.notes) lines += summary_line("note", note);
  return lines;
}

}  // namespace

bool controller_is_requested() { return std::ranges::any_of(kOwnOptions, has_option); }

void refuse_options_of_a_solve(const char* design, const char* output) {
  for (const char* option : {"-output", "-result", "-lqr_x0", "-lqr_reference", "-dre_form"}) {
    if (!has_option(option)) continue;
    throw InputError(text(option, " belongs to one Riccati solution, and not to ", design,
                          ", which ", output, " writes"));
  }
}

void design_controller(MPI_Comm comm, const Options& options) {
  refuse_other_tasks();
  LqgDesign design{.order = integer_option("-lqg_order"), .tolerance = real_option("-lqg_tol")};
  design.integral = read_integral();
  const std::optional<double> gamma = real_option("-hinf_gamma");
  const bool worst_case = flag_option("-hinf").value_or(false) || gamma;
  for (const char* option : {"-lqg_tol", "-lqg_integral", "-lqg_integral_weight"}) {
    if (worst_case && has_option(option))
      throw InputError(text(option, " belongs to an LQG controller, and not to -hinf"));
  }
  if (!worst_case && design.order.has_value() == design.tolerance.has_value()) {
    throw InputError("an LQG controller needs one of -lqg_order and -lqg_tol");
  }
  const std::optional<std::string> output = text_option("-lqg_output");
  if (output) require_writable(comm, *output);

  Model model = load_model(comm, {.finite_horizon = false, .has_own_ports = true});
  Equation& plant = model.equation;
  plant.discrete = flag_option("-dre_discrete").value_or(plant.discrete);
  plant.sample_time = real_option("-dre_sample_time").value_or(plant.sample_time);
  plant.gamma = real_option("-dre_gamma").value_or(0);
  const auto size = [](Mat a, bool of_rows) {
    PetscInt rows = 0, cols = 0;
    if (a != nullptr) check(MatGetSize(a, &rows, &cols));
    return static_cast<int>(of_rows ? rows : cols);
  };
  const int inputs = size(plant.B, false),
            outputs = std::max({size(plant.C, true), size(plant.Ct, false), size(plant.Cv, true)});
  design.process_noise =
      read_weight(comm, "-lqg_process_noise", plant.Bw != nullptr ? size(plant.Bw, false) : inputs);
  design.measurement_noise = read_weight(comm, "-lqg_measurement_noise", outputs);
  design.integral_weight =
      read_weight(comm, "-lqg_integral_weight", static_cast<int>(design.integral.size()));

  say(comm, text("Designing an ", worst_case ? "H-infinity" : "LQG", " controller for ", inputs,
                 " inputs and ", outputs, " outputs\n"));
  const double start = wall_seconds();
  Controller controller;
  try {
    controller =
        worst_case
            ? hinf(plant, {design.order, gamma, design.process_noise, design.measurement_noise},
                   options)
            : lqg(plant, design, options);
  } catch (const InputError& error) {
    throw InputError(with_source_file(error.what()));
  }
  say(comm, controller_text(controller, wall_seconds() - start));
  if (output && *output != "/dev/null")
    write_mat(comm, *output, variables_of(controller), controller.notes);
  say(comm,
      summary_line("result", output.value_or("nothing was written; give -lqg_output FILE.mat")));
}

}  // namespace pdre
