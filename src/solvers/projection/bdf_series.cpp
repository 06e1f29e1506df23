#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "dense/factor.hpp"
#include "reduced/bdf.hpp"
#include "reduced/flow.hpp"
#include "solvers/projection/compression.hpp"
#include "solvers/projection/time_series.hpp"

namespace pdre {
namespace {

constexpr int kProbes = 8;

BdfSettings settings_of(const Task& task) {
  const ProblemData& problem = task.problem;
  const Matrix coupling = tr(problem.weights.input_scaling) * dot(problem.B, problem.Z0);
  return {task.options.bdf_order, task.options.dt,
          from_root(problem.comm(), [&] { return std::pow(norm2(coupling), 2); })};
}

double worse_of(const Deviation& d) { return std::max(d.x, d.gain); }

// A factor with the range of y, which BDF of a higher order may have left slightly indefinite.
Matrix factor_of_magnitude(const Matrix& y) {
  SymmetricEigen eigen = symmetric_eigen(y);
  for (double& value : eigen.values) value = std::sqrt(std::abs(value));
  scale_columns(eigen.vectors, eigen.values);
  return eigen.vectors;
}

// Leaves the series as it is if some time does not fit into the compressed basis.
void compress(TimeSeries& series, const SeriesTask& work) {
  const Samples& samples = work.test.samples();
  std::vector<Matrix> ranges;
  for (int i = 1; i < 2 * series.Y.size(); i *= 2) {
    ranges.push_back(factor_of_magnitude(series.Y[std::min(i, series.Y.size() - 1)]));
  }
  Matrix p = compression_for(samples, work.test.accuracy(), ranges);
  const Gauge gauge(samples.projection, kProbes);
  const Yardstick yardstick = work.test.accuracy().yardstick(samples);
  Series compressed;
  double lost = 0;
  for (int i = 0; i < series.Y.size(); ++i) {
    const Matrix y = series.Y[i];
    Matrix small = tr(p) * y * p;
    symmetrize(small);
    const Sketch whole = gauge.of_matrix(y);
    lost = std::max(lost, worse_of(deviation(whole, gauge.of_matrix(small, p),
                                             yardstick.floors(work.times[i], whole))));
    if (lost > 2 * kCompressionShare * work.task.options.rtol) return;
    compressed.push_back(std::move(small));
  }
  series.compression = std::move(p);
  series.Y = std::move(compressed);
  series.errors.projection += lost;
}

}  // namespace

TimeSeries bdf_series(const SeriesTask& work) {
  const MPI_Comm comm = work.task.problem.comm();
  const BdfSettings settings = settings_of(work.task);
  const Samples& samples = work.test.samples();
  const int compared = work.test.compared_columns();
  // Long steps damp fast modes less than the flow does, so the basis is checked again under BDF.
  const bool recheck = work.compresses() && compared > 0 && compared < work.test.columns();
  const Projection smaller = recheck ? work.space.project(compared, false) : Projection();

  TimeSeries series;
  series.compression = identity(work.test.columns());
  series.errors.projection = work.test.error_estimate();
  redundantly(comm, [&] {
    const PhaseTimer timer(Phase::reduced);
    const ReducedEquation& equation = samples.projection.model.equation;
    const Gauge gauge(samples.projection, kProbes);
    const Yardstick yardstick = work.test.accuracy().yardstick(samples);
    ExactIntegrator exact(equation, 0, equation.Z0, work.times, samples.truncation);
    std::vector<Sketch> sketches;
    integrate_by_bdf(equation, settings, work.times, [&](int i, const Matrix& y) {
      const Sketch wanted = gauge.of_factor(exact.next());
      const Deviation error = deviation(wanted, sketches.emplace_back(gauge.of_matrix(y)),
                                        yardstick.floors(work.times[i], wanted));
      series.errors.time_stepping = std::max(series.errors.time_stepping, worse_of(error));
      if (rank_of(comm) == 0) series.Y.push_back(y);
      series.final_y = y;
    });
    if (!recheck) return;
    const Gauge smaller_gauge(smaller, kProbes);
    integrate_by_bdf(smaller.model.equation, settings, work.times, [&](int i, const Matrix& y) {
      const Deviation change = deviation(sketches[i], smaller_gauge.of_matrix(y),
                                         yardstick.floors(work.times[i], sketches[i]));
      series.errors.projection = std::max(series.errors.projection, worse_of(change));
    });
  });
  if (work.compresses()) {
    const PhaseTimer timer(Phase::reduced);
    on_root(comm, [&] { compress(series, work); });
  }
  broadcast(comm, series.compression);
  work.task.observer.finish(work.space_state);
  return series;
}

}  // namespace pdre
