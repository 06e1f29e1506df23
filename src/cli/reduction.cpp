#include "cli/reduction.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "cli/command.hpp"
#include "cli/controller.hpp"
#include "cli/inputs.hpp"
#include "cli/summary.hpp"
#include "core/mpi.hpp"
#include "core/profile.hpp"
#include "core/text.hpp"
#include "io/mat_output.hpp"
#include "io/result_file.hpp"
#include "linalg/sparse_builder.hpp"
#include "pdre/reduce.hpp"
#include "problem/option_values.hpp"

namespace pdre {
namespace {

constexpr std::array kOwnOptions{"-reduce_order", "-reduce_tol", "-reduce_output"};

void refuse_other_tasks() {
  refuse_options_of_a_solve("a reduced model", "-reduce_output");
  if (controller_is_requested())
    throw InputError("a run gives a reduced model or a controller, and not both");
  if (std::isfinite(real_option("-dre_final_time").value_or(kInfinity)))
    throw InputError("a reduced model holds for all times: leave out -dre_final_time");
}

Matrix on_first_rank(Mat map) {
  const Layout layout = Layout::of_rows(map);
  const Layout first(layout.comm(), rank_of(layout.comm()) == 0 ? layout.size() : 0, layout.size());
  return row_shift(layout, first)(to_block(map, layout)).local;
}

void write_reduction(MPI_Comm comm, Reduction& model, bool discrete, const std::string& path) {
  constexpr double kLargestVariable = 2e9;
  MatVariables variables{{"a", model.a},
                         {"b", model.b},
                         {"c", model.c},
                         {"d", model.d},
                         {"hankel_values", copy(tr(as_row(model.hankel_values)))},
                         {"error_bound", Matrix{{model.error_bound}}},
                         {"solve_error", Matrix{{model.solve_error}}},
                         {"discrete", Matrix{{discrete ? 1.0 : 0}}},
                         {"plant_a", model.plant.a},
                         {"plant_b", model.plant.b},
                         {"plant_c", model.plant.c},
                         {"plant_d", model.plant.d}};
  const auto states = static_cast<double>(Layout::of_rows(model.left).size());
  if (states * model.a.rows() * sizeof(double) <= kLargestVariable) {
    variables.emplace_back("left", on_first_rank(model.left));
    variables.emplace_back("right", on_first_rank(model.right));
  } else {
    model.notes.emplace_back("left and right are too large for a MAT file, and were left out");
  }
  write_mat(comm, path, std::move(variables), model.notes);
}

std::string reduction_text(const Reduction& model, double seconds) {
  const int order = model.a.rows();
  const auto kept = std::ranges::count(model.hankel_values, kInfinity);
  return summary_line("reduced order",
                      text(order, kept > 0 ? text(", of which ", kept, " not stable") : "")) +
         summary_line("Hankel values", values_text(model.hankel_values, order)) +
         summary_line("error bound", formatted("%.2e, with %.1e from the solves", model.error_bound,
                                               model.solve_error)) +
         summary_line("seconds", formatted("%.2f", seconds));
}

}  // namespace

bool reduction_is_requested() { return std::ranges::any_of(kOwnOptions, has_option); }

void reduce_model(MPI_Comm comm, const Options& options) {
  refuse_other_tasks();
  const ReductionGoal goal{integer_option("-reduce_order"), real_option("-reduce_tol")};
  if (goal.order.has_value() == goal.tolerance.has_value())
    throw InputError("a reduced model needs one of -reduce_order and -reduce_tol");
  const std::optional<std::string> output = text_option("-reduce_output");
  if (output) require_writable(comm, *output);

  Model given = load_model(comm, {.finite_horizon = false, .has_weights = true});
  Equation& plant = given.equation;
  plant.discrete = flag_option("-dre_discrete").value_or(plant.discrete);
  plant.sample_time = real_option("-dre_sample_time").value_or(plant.sample_time);
  say(comm, "Reducing the plant by balanced truncation\n");
  const double start = wall_seconds();
  Reduction model;
  try {
    model = reduce(plant, goal, options);
  } catch (const InputError& error) {
    throw InputError(with_source_file(error.what()));
  }
  say(comm, reduction_text(model, wall_seconds() - start));
  if (output && *output != "/dev/null") write_reduction(comm, model, plant.discrete, *output);
  for (const std::string& note : model.notes) say(comm, summary_line("note", note));
  say(comm,
      summary_line("result", output.value_or("nothing was written; give -reduce_output FILE.mat")));
}

}  // namespace pdre
