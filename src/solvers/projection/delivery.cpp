#include "solvers/projection/delivery.hpp"

#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "dense/lyapunov.hpp"
#include "solvers/projection/residual.hpp"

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

void add_notes(SolutionData& solution, const Options& options, const Estimator& estimator) {
  if (solution.reason == Reason::converged_rtol && solution.early_error_estimate > options.rtol) {
    solution.notes.push_back(formatted(
        "between t = 0 and %g the error is up to %.0e; -%sdre_all_times holds the tolerance there",
        solution.times[1], solution.early_error_estimate, options.prefix.c_str()));
  }
  if (solution.gain_excused) {
    solution.notes.emplace_back(
        "at some times X B is so small beside X and B that it is only accurate to their rounding "
        "errors, not to its own size");
  }
  if (!estimator.modes() || estimator.modes()->complete) return;
  if (std::isinf(solution.times.back())) {
    return solution.reject(
        "the stability of the closed loop could not be confirmed, so X may be a solution of the "
        "equation other than the stabilising one");
  }
  solution.notes.emplace_back(
      "the search for unstable modes did not finish: one that C and Z0 hardly see would be "
      "missing");
}

}  // namespace

double delivered_residual(const Task& task, const Dynamics& dynamics, ProjectionSpace& space,
                          const TimeSeries& series) {
  if (task.problem.whole_state.any()) return kNotMeasured;
  const Matrix& p = series.compression;
  const Projection projection = space.project(p.rows());
  const ReducedEquation& equation = projection.model.equation;
  ResidualTerms terms{.outputs = space.outputs_left_out(projection)};
  if (terms.outputs.cols() > 0) terms.projected = equation.C;
  Matrix y = series.last;
  const bool known = from_root(task.problem.comm(), [&] {
    if (p.cols() == p.rows() && y.rows() > 0 && task.options.stop == Stop::residual) return true;
    std::optional<Matrix> inside = dynamics.residual(equation, y, p);
    if (!inside) return false;
    y = congruence(tr(p), congruence(p, y));
    terms.inside = std::move(*inside);
    return true;
  });
  if (!known) return kNotMeasured;
  return residual_norm(task, space.krylov().arnoldi(), std::move(y), std::move(terms));
}

SolutionData deliver(const Task& task, const Dynamics& dynamics, ProjectionSpace& space,
                     const Estimator& estimator, TimeSeries series, Reason reason, double residual,
                     State state) {
  const MPI_Comm comm = task.problem.comm();
  SolutionData solution;
  solution.reason = reason;
  space.describe(solution);
  if (!dynamics.description().empty()) solution.method += ", " + dynamics.description();
  solution.times = stored_times(task.problem, task.options);
  const bool forever = std::isinf(solution.times.back());
  solution.error_estimate = series.errors.projection;
  solution.time_error_estimate = series.errors.time_stepping;
  solution.residual_norm = residual;
  if (!forever) solution.early_error_estimate = agreed(comm, estimator.estimate().early);
  solution.gain_excused = agreed(comm, estimator.estimate().gain_excused);
  add_notes(solution, task.options, estimator);

  const Matrix& p = series.compression;
  const int extra = series.errors.lacks_initial_value ? task.problem.Z0.cols() : 0;
  solution.model = space.project(p.rows()).model;
  const Matrix& columns_kept = solution.model->compression = resized(p, p.rows(), p.cols() + extra);
  on_root(comm, [&] {
    solution.Y = padded(std::move(series.Y), p.cols() + extra, extra);
    for (int i = 0; i < series.gains.size(); ++i)
      solution.gains.push_back(tr(series.gains[i]) * columns_kept);
    solution.gain_table = compressed(std::move(series.gain_table), columns_kept);
  });
  solution.gain_table.fields([&](const char*, auto& field) { broadcast(comm, field); });
  solution.V = space.finish(p, columns(task.problem.Z0.local, 0, extra), std::move(state));
  return solution;
}

}  // namespace pdre
