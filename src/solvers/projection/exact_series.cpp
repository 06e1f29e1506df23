#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "problem/capacity.hpp"
#include "reduced/flow.hpp"
#include "solvers/projection/compression.hpp"
#include "solvers/projection/time_series.hpp"

namespace pdre {
namespace {

constexpr int kTimesBetweenOffers = 16;
constexpr std::size_t kMostUnderrated = 8;
constexpr int kTimesAtRest = 3;

// Carries the errors at the sample times over to the stored times between them. The error is taken
// to be smooth, but X or the gain may dip, and then it weighs more.
class ErrorBetweenSamples {
 public:
  explicit ErrorBetweenSamples(const StopTest& test)
      : test_(test), yardstick_(test.accuracy().yardstick(test.samples())) {}

  double at(double time, const Sketch& sketch) const {
    const std::vector<double>& times = test_.samples().times;
    const std::vector<double>& errors = test_.estimate().errors;
    const auto after = std::lower_bound(times.begin(), times.end(), time) - times.begin();
    if (errors.empty() || after == 0 || times[after] == time) return 0;
    const Sketch &left = test_.samples().sketches[after - 1],
                 &right = test_.samples().sketches[after];
    const double lower = std::min(norm(left.xb), norm(right.xb));
    const double size = std::max(norm(sketch.xb), floors(time, sketch).xb);
    return size < lower ? std::max(errors[after - 1], errors[after]) * lower / size : 0;
  }

  SizeFloors floors(double time, const Sketch& sketch) const {
    return yardstick_.floors(time, sketch);
  }

 private:
  const StopTest& test_;
  Yardstick yardstick_;
};

// On a long horizon Y comes to rest at Y(T), and need not be computed again and again.
struct Rest {
  double from = kInfinity;
  double error = 0;
};

Rest rest_of(const Samples& samples, double allowed) {
  Rest rest;
  for (auto i = static_cast<int>(samples.times.size()) - 2; i >= 0; --i) {
    const Deviation change = deviation(samples.sketches[i], samples.sketches.back());
    if (!(std::max(change.x, change.gain) <= allowed)) break;
    rest = {samples.times[i], std::max({rest.error, change.x, change.gain})};
  }
  return rest;
}

// The series while it is being computed.
class SeriesInProgress {
 public:
  SeriesInProgress(const SeriesTask& work, Matrix compression)
      : work_(work), z_(work.test.samples().projection.model.equation.Z0) {
    series_.compression = std::move(compression);
  }

  // Takes over what a checkpoint holds, if it was made for this basis, these times and this rtol.
  void resume(SavedState& saved) {
    const auto key = saved.values.find("series_key");
    if (key == saved.values.end() || key->second.cols() != this->key().cols() ||
        norm(key->second - this->key()) != 0) {
      return;
    }
    const Matrix& progress = saved.values.at("series_progress");
    done_ = static_cast<int>(progress(0, 0));
    lost_ = progress(0, 1);
    dips_ = progress(0, 2);
    series_.compression = saved.values.at("compression");
    series_.Y = std::move(saved.series.at("Y"));
    z_ = saved.values.at("series_factor");
  }

  State state() const {
    State state = work_.space_state();
    state.values["series_key"] = key();
    state.values["series_progress"] = {{static_cast<double>(done_), lost_, dips_}};
    state.values["series_factor"] = z_;
    state.values["compression"] = series_.compression;
    state.series["Y"] = &series_.Y;
    return state;
  }

  bool complete() const { return done_ == static_cast<int>(work_.times.size()); }
  double lost_by_compression() const { return lost_; }

  void advance() {
    const MPI_Comm comm = work_.task.problem.comm();
    const int end = std::min(done_ + kTimesBetweenOffers, static_cast<int>(work_.times.size()));
    redundantly(comm, [&] { compute_until(end); });
    done_ = end;
    broadcast(comm, lost_);
  }

  TimeSeries result() {
    series_.final_y = outer(z_);
    series_.errors.projection = std::max(work_.test.error_estimate(), dips_) + lost_;
    return std::move(series_);
  }

 private:
  Matrix key() const {
    const Matrix head{{static_cast<double>(work_.test.columns()), work_.task.options.rtol,
                       work_.compresses() ? 1.0 : 0.0}};
    return beside(head, View(work_.times.data(), 1, static_cast<int>(work_.times.size()), 1));
  }

  void compute_until(int end) {
    const PhaseTimer timer(Phase::reduced);
    const Samples& samples = work_.test.samples();
    if (!integrator_) {
      integrator_.emplace(samples.projection.model.equation, done_ > 0 ? work_.times[done_ - 1] : 0,
                          z_, std::vector(work_.times.begin() + done_, work_.times.end()),
                          samples.truncation);
    }
    const Gauge gauge(samples.projection, 2);
    const ErrorBetweenSamples between(work_.test);
    const Matrix& p = series_.compression;
    const bool compressed = p.cols() < p.rows();
    const double negligible = 0.2 * kCompressionShare * work_.task.options.rtol;
    if (!rest_) rest_ = work_.compresses() ? rest_of(samples, negligible) : Rest();
    for (int i = done_; i < end; ++i) {
      if (!resting_y_.empty()) {
        keep(resting_y_);
        continue;
      }
      z_ = integrator_->next();
      Matrix y = compressed ? outer(tr(p) * z_) : outer(z_);
      const Sketch whole = gauge.of_factor(z_);
      // The samples alone could be fooled by an oscillation whose period divides their distance.
      at_rest_ =
          work_.times[i] >= rest_->from && near_final(whole, gauge, negligible) ? at_rest_ + 1 : 0;
      if (at_rest_ == kTimesAtRest) {
        z_ = samples.factors.back();
        resting_y_ = outer(tr(p) * z_);
        lost_ += rest_->error;
      }
      if (compressed) {
        const Deviation lost =
            deviation(whole, gauge.of_matrix(y, p), between.floors(work_.times[i], whole));
        lost_ = std::max({lost_, lost.x, lost.gain});
      }
      const double error = between.at(work_.times[i], whole);
      if (error > work_.task.options.rtol && error > 0.5 * dips_) watch(work_.times[i]);
      dips_ = std::max(dips_, error);
      keep(std::move(y));
    }
  }

  bool near_final(const Sketch& sketch, const Gauge& gauge, double allowed) const {
    const Deviation change =
        deviation(sketch, gauge.of_factor(work_.test.samples().factors.back()));
    return std::max(change.x, change.gain) <= allowed;
  }

  void keep(Matrix y) {
    if (rank_of(work_.task.problem.comm()) == 0) series_.Y.push_back(std::move(y));
  }

  void watch(double time) {
    std::vector<double>& times = series_.underrated;
    if (times.size() == kMostUnderrated) times.erase(times.begin());
    times.push_back(time);
  }

  const SeriesTask& work_;
  TimeSeries series_;
  std::optional<ExactIntegrator> integrator_;
  Matrix z_;
  int done_ = 0;
  double lost_ = 0;
  double dips_ = 0;
  std::optional<Rest> rest_;
  int at_rest_ = 0;
  Matrix resting_y_;
};

std::optional<TimeSeries> attempt(const SeriesTask& work, Matrix compression) {
  require_room_for_series(work.task.problem.comm(), static_cast<double>(work.times.size()),
                          compression.cols());
  SeriesInProgress series(work, std::move(compression));
  if (work.task.saved) series.resume(*work.task.saved);
  work.task.saved.reset();
  const auto state = [&] { return series.state(); };
  while (!series.complete()) {
    series.advance();
    if (series.lost_by_compression() > 2 * kCompressionShare * work.task.options.rtol) return {};
    if (!series.complete()) work.task.observer.offer(state);
  }
  work.task.observer.finish(state);
  return series.result();
}

}  // namespace

TimeSeries exact_series(const SeriesTask& work) {
  const MPI_Comm comm = work.task.problem.comm();
  std::optional<TimeSeries> series;
  if (work.compresses()) {
    series = attempt(work, from_root(comm, [&] {
                       return compression_for(work.test.samples(), work.test.accuracy(),
                                              work.test.estimate().early);
                     }));
  }
  // A travelling wave may be, between two samples, where neither of them is.
  if (!series) series = attempt(work, identity(work.test.columns()));
  return std::move(series.value());
}

}  // namespace pdre
