#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "dense/factor.hpp"
#include "reduced/bdf_stepper.hpp"
#include "reduced/flow.hpp"
#include "solvers/projection/compression.hpp"
#include "solvers/projection/time_series.hpp"

namespace pdre {
namespace {

constexpr int kProbes = 8;
constexpr int kStepsBetweenOffers = 32;

BdfSettings settings_of(const Task& task) {
  const ProblemData& problem = task.problem;
  const Matrix coupling = tr(problem.weights.input_scaling) * dot(problem.B, problem.Z0);
  return {task.options.bdf_order, task.options.dt,
          from_root(problem.comm(), [&] { return initial_rate(coupling); })};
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
  Matrix p = compression_for(samples, work.test.accuracy(), work.test.estimate().early, ranges);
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

// The series while it is being computed. Long steps damp fast modes less than the flow does, so the
// smaller basis of the stop test takes the same steps, and the two are compared again.
class SeriesInProgress {
 public:
  explicit SeriesInProgress(const SeriesTask& work)
      : work_(work),
        comm_(work.task.problem.comm()),
        samples_(work.test.samples()),
        settings_(settings_of(work.task)),
        exact_z_(equation().Z0) {
    const int compared = work.test.compared_columns();
    if (work.compresses() && compared > 0 && compared < work.test.columns()) {
      smaller_ = work.space.project(compared);
    }
  }

  // Takes over what a checkpoint holds, if it was made for these bases, steps and times.
  void begin(std::optional<SavedState> saved) {
    if (saved && !fits(*saved)) saved.reset();
    redundantly(comm_, [&] {
      const PhaseTimer timer(Phase::reduced);
      if (saved) restore(*saved);
      steps_ = bdf_schedule(settings_, work_.times);
      steppers_.emplace_back(equation(), past_values(saved, equation()));
      if (smaller_) {
        const ReducedEquation& smaller = smaller_->model.equation;
        steppers_.emplace_back(smaller, past_values(saved, smaller));
      }
      if (!saved && rank_of(comm_) == 0) series_.Y.push_back(outer(equation().Z0));
      if (complete()) return;
      exact_.emplace(equation(), work_.times[stored_], exact_z_,
                     std::vector(work_.times.begin() + stored_ + 1, work_.times.end()),
                     samples_.truncation);
    });
  }

  State state() const {
    State state = work_.space_state();
    state.values["bdf_key"] = key();
    state.values["bdf_progress"] = {{static_cast<double>(done_), static_cast<double>(stored_),
                                     settings_.initial_rate, series_.errors.projection,
                                     series_.errors.time_stepping}};
    state.values["bdf_exact_factor"] = exact_z_;
    for (std::size_t basis = 0; basis < steppers_.size(); ++basis) {
      Matrix& all = state.values[text("bdf_past", basis)];
      for (const Matrix& y : steppers_[basis].past()) all = beside(all, y);
    }
    state.series["Y"] = &series_.Y;
    return state;
  }

  bool complete() const { return done_ == std::ssize(steps_); }

  void advance() {
    const int end = std::min(done_ + kStepsBetweenOffers, static_cast<int>(steps_.size()));
    redundantly(comm_, [&] {
      const PhaseTimer timer(Phase::reduced);
      for (int i = done_; i < end; ++i) {
        for (BdfStepper& stepper : steppers_) stepper.take(steps_[i]);
        if (steps_[i].stored >= 0) store();
      }
    });
    done_ = end;
  }

  TimeSeries result() {
    series_.compression = identity(work_.test.columns());
    on_root(comm_, [&] { series_.final_y = series_.Y[stored_]; });
    series_.errors.projection = std::max(series_.errors.projection, work_.test.error_estimate());
    return std::move(series_);
  }

 private:
  const ReducedEquation& equation() const { return samples_.projection.model.equation; }

  Matrix key() const {
    const Matrix head{{static_cast<double>(equation().size()),
                       smaller_ ? static_cast<double>(smaller_->model.equation.size()) : 0.0,
                       static_cast<double>(settings_.order), settings_.dt}};
    return beside(head, View(work_.times.data(), 1, static_cast<int>(work_.times.size()), 1));
  }

  bool fits(const SavedState& saved) const {
    const auto found = saved.values.find("bdf_key");
    return found != saved.values.end() && found->second.cols() == key().cols() &&
           norm(found->second - key()) == 0;
  }

  void restore(SavedState& saved) {
    const Matrix& progress = saved.values.at("bdf_progress");
    done_ = static_cast<int>(progress(0, 0));
    stored_ = static_cast<int>(progress(0, 1));
    // Its rounding depends on the number of ranks, and could change the steps.
    settings_.initial_rate = progress(0, 2);
    series_.errors = {progress(0, 3), progress(0, 4)};
    series_.Y = std::move(saved.series.at("Y"));
    exact_z_ = saved.values.at("bdf_exact_factor");
  }

  // For the next stepper to be made.
  std::vector<Matrix> past_values(const std::optional<SavedState>& saved,
                                  const ReducedEquation& equation) const {
    if (!saved) return {outer(equation.Z0)};
    const Matrix& all = saved->values.at(text("bdf_past", steppers_.size()));
    const int k = equation.size();
    std::vector<Matrix> past(std::min(done_, settings_.order) + 1);
    for (int i = 0; i < std::ssize(past); ++i) past[i] = copy(columns(all, i * k, k));
    return past;
  }

  void store() {
    const double time = work_.times[++stored_];
    exact_z_ = exact_.value().next();
    const Yardstick yardstick = work_.test.accuracy().yardstick(samples_);
    const auto raise = [&](double& error, const Sketch& wanted, const Sketch& found) {
      error = std::max(error, worse_of(deviation(wanted, found, yardstick.floors(time, wanted))));
    };
    Matrix y = steppers_.front().value();
    const Gauge gauge(samples_.projection, kProbes);
    const Sketch sketch = gauge.of_matrix(y);
    raise(series_.errors.time_stepping, gauge.of_factor(exact_z_), sketch);
    if (smaller_) {
      raise(series_.errors.projection, sketch,
            Gauge(*smaller_, kProbes).of_matrix(steppers_.back().value()));
    }
    if (rank_of(comm_) == 0) series_.Y.push_back(std::move(y));
  }

  const SeriesTask& work_;
  MPI_Comm comm_;
  const Samples& samples_;
  BdfSettings settings_;
  std::optional<Projection> smaller_;
  std::vector<BdfStep> steps_;
  std::vector<BdfStepper> steppers_;  // On the basis, and on the smaller one.
  std::optional<ExactIntegrator> exact_;
  Matrix exact_z_;  // At the last stored time.
  int done_ = 0;
  int stored_ = 0;
  TimeSeries series_;
};

}  // namespace

TimeSeries bdf_series(const SeriesTask& work) {
  SeriesInProgress progress(work);
  progress.begin(std::exchange(work.task.saved, std::nullopt));
  const auto state = [&] { return progress.state(); };
  while (!progress.complete()) {
    progress.advance();
    if (!progress.complete()) work.task.observer.offer(state);
  }
  work.task.observer.finish(state);

  TimeSeries series = progress.result();
  const MPI_Comm comm = work.task.problem.comm();
  if (work.compresses()) {
    const PhaseTimer timer(Phase::reduced);
    on_root(comm, [&] { compress(series, work); });
  }
  broadcast(comm, series.compression);
  return series;
}

}  // namespace pdre
