#include "solvers/projection/delivery.hpp"

#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "dense/lyapunov.hpp"
#include "solvers/projection/residual.hpp"
#include "solvers/projection/step_error.hpp"
#include "solvers/projection/unreached_inputs.hpp"

namespace pdre {
namespace {

// Every Y at its full size. X(0) takes the `extra` last columns, which are Z0, if there are any.
Series padded(Series values, int size, int extra) {
  if (values.shape(0).first == size) return values;
  Series result;
  for (int i = 0; i < values.size(); ++i) {
    const bool apart = i == 0 && extra > 0;
    Matrix y = resized(apart ? Matrix() : values[i], size, size);
    if (apart) assign(y, size - extra, size - extra, identity(extra));
    result.push_back(std::move(y));
  }
  return result;
}

// From that of the transposed gain on the whole basis.
Piecewise compressed(Piecewise table, const Matrix& p) {
  if (table.width == 0) return {};
  const int inputs = table.width / p.rows();
  std::vector<double> values;
  for (int j = 0; j < table.nodes().cols; ++j) {
    const Matrix gain = tr(View(columns(table.nodes(), j, 1).data, p.rows(), inputs, p.rows())) * p;
    values.insert(values.end(), gain.data(), gain.data() + gain.size());
  }
  return {inputs * p.cols(), table.degree, std::move(table.ends), std::move(values)};
}

void add_notes(SolutionData& solution, const Options& options,
               const std::optional<ModesFound>& modes) {
  if (solution.reason == Reason::converged_rtol && solution.early_error_estimate > options.rtol) {
    solution.notes.push_back(
        formatted("between t = 0 and %g the error is up to %.0e, which -%sdre_all_times 0 allows",
                  solution.times[1], solution.early_error_estimate, options.prefix.c_str()));
  }
  if (solution.gain_below_floor) {
    solution.notes.emplace_back(
        "at some times X B is so small beside X and B that it is only accurate to their rounding "
        "errors, not to its own size");
  }
  if (!modes || modes->complete) return;
  solution.reject(
      std::string(std::isinf(solution.times.back())
                      ? "the stability of the closed loop could not be confirmed"
                      : "a growing mode that C and Z0 hardly see could not be ruled out") +
      ", since the search for unstable modes did not finish within -" + options.prefix +
      "dre_max_columns and the memory. A structure needs no search if it is given by -M and -K");
}

}  // namespace

ReducedModel on_all_ranks(MPI_Comm comm, ReducedModel model) {
  ReducedEquation& equation = model.equation;
  for (Matrix* part : {&model.A, &model.B, &model.C, &equation.A, &equation.B, &equation.C,
                       &equation.Z0, &equation.direct, &model.Bw, &equation.disturbance})
    broadcast(comm, *part);
  broadcast(comm, equation.graded_about);
  for (Variation* terms :
       {&equation.A_terms, &equation.B_terms, &equation.C_terms, &equation.direct_terms}) {
    broadcast(comm, terms->terms);
    terms->coefficients.fields([&](const char*, auto& field) { broadcast(comm, field); });
  }
  return model;
}

double delivered_residual(const Task& task, const Dynamics& dynamics, ProjectionSpace& space,
                          const Estimator& estimator, const TimeSeries& series) {
  const Projection& projection = estimator.samples().projection;
  const Matrix& p = series.compression;
  Matrix y = series.last, inside;
  const bool known = from_root(task.problem.comm(), [&] {
    if (p.cols() == p.rows() && y.rows() > 0 && task.options.stop == Stop::residual) return true;
    std::optional<Matrix> of_compression = dynamics.residual(projection.model.equation, y, p);
    if (!of_compression) return false;
    if (p.cols() < p.rows()) y = congruence(tr(p), congruence(p, y));
    inside = std::move(*of_compression);
    return true;
  });
  return known ? residual_norm(task, space.subspace(), projection, y, inside) : kNotMeasured;
}

SolutionData deliver(const Task& task, const Dynamics& dynamics, ProjectionSpace& space,
                     const Estimator& estimator, const std::optional<ModesFound>& modes,
                     TimeSeries series, Reason reason, double residual, State state) {
  const MPI_Comm comm = task.problem.comm();
  SolutionData solution;
  solution.reason = reason;
  space.describe(solution);
  if (!dynamics.description().empty()) solution.method += ", " + dynamics.description();
  solution.times = stored_times(task.problem, task.options);
  const bool forever = std::isinf(solution.times.back());
  solution.error_estimate = series.errors.projection;
  solution.residual_norm = residual;
  if (!forever) solution.early_error_estimate = agreed(comm, estimator.estimate().early);
  solution.gain_below_floor = agreed(comm, estimator.estimate().gain_below_floor);
  add_notes(solution, task.options, modes);
  const std::string too_faint =
      from_root(comm, [&] { return growth_from_rounding(estimator.samples(), task.options.rtol); });
  if (!too_faint.empty()) solution.reject(too_faint);
  const std::string lost = from_root(comm, [&] {
    return inputs_lost_in_rounding(estimator.samples().projection, space.spectrum().rates,
                                   task.options.rtol);
  });
  if (reason == Reason::diverged_stagnation && !lost.empty()) solution.reject(lost);

  const Matrix& p = series.compression;
  const int extra = series.errors.lacks_initial_value ? task.problem.Z0.cols() : 0;
  const Projection& projection = estimator.samples().projection;
  solution.model = on_all_ranks(comm, projection.model);
  const Matrix& columns_kept = solution.model->compression = resized(p, p.rows(), p.cols() + extra);
  on_root(comm, [&] {
    solution.Y = padded(std::move(series.Y), p.cols() + extra, extra);
    for (int i = 0; i < series.gains.size(); ++i)
      solution.gains.push_back(task.problem.weights.input_scaling *
                               (tr(series.gains[i]) * columns_kept));
    solution.gain_table = compressed(std::move(series.gain_table), columns_kept);
  });
  solution.V = space.finish(from_root(comm, [&] { return projection.from_frame(p); }),
                            columns(task.problem.Z0.local, 0, extra), std::move(state));
  return solution;
}

}  // namespace pdre
