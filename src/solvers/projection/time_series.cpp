#include "solvers/projection/time_series.hpp"

#include <algorithm>
#include <utility>

#include "core/mpi.hpp"
#include "dense/random.hpp"
#include "problem/capacity.hpp"
#include "solvers/projection/compression.hpp"
#include "solvers/projection/stretches.hpp"

namespace pdre {
namespace {

constexpr int kAdvancesBetweenOffers = 16;
constexpr std::size_t kMostUnderrated = 8;
// The samples alone could be fooled by an oscillation whose period divides their distance.
constexpr int kTimesAtRest = 3;

// What a series was begun for, and how far it has come.
struct Status {
  int columns = 0, smaller_columns = 0;
  double rtol = 0;  // 0 if it is not compressed.
  std::vector<double> times = {}, settings = {};
  Matrix frame_probe = {};  // Another machine may find another frame for the same basis.

  int done = 0, times_at_rest = 0;
  double lost = 0, projection_error = 0;
  bool lacks_initial_value = false;
  Matrix compression = {}, last = {};

  bool serves(const Status& wanted) const {
    return columns == wanted.columns && smaller_columns == wanted.smaller_columns &&
           rtol <= wanted.rtol && times == wanted.times && settings == wanted.settings &&
           frame_probe.size() == wanted.frame_probe.size() &&
           norm(frame_probe - wanted.frame_probe) == 0;
  }

  void fields(const auto& visit) {
    visit("columns", columns);
    visit("smaller_columns", smaller_columns);
    visit("rtol", rtol);
    visit("times", times);
    visit("settings", settings);
    visit("frame_probe", frame_probe);
    visit("done", done);
    visit("times_at_rest", times_at_rest);
    visit("lost", lost);
    visit("projection_error", projection_error);
    visit("lacks_initial_value", lacks_initial_value);
    visit("compression", compression);
    visit("last", last);
  }
};

// The series while it is being computed, on rank 0. With time stepping the smaller basis takes the
// same steps beside it, since long steps damp fast modes less than the flow does.
class SeriesInProgress {
 public:
  SeriesInProgress(const Dynamics& dynamics, const Estimator& estimator,
                   std::optional<Projection> smaller, double highest_frequency, Status wanted,
                   SavedState* saved)
      : dynamics_(dynamics),
        estimator_(estimator),
        samples_(estimator.samples()),
        floors_(samples_, estimator.accuracy()),
        smaller_(std::move(smaller)),
        allowed_(Accuracy::kCompressionShare * estimator.accuracy().rtol),
        status_(std::move(wanted)) {
    if (saved != nullptr && saved->get<Status>("series_").serves(status_)) {
      status_ = saved->get<Status>("series_");
      values_ = std::move(saved->series.at("Y"));
      if (saved->series.contains("gains")) gains_ = std::move(saved->series.at("gains"));
      gain_table_ = saved->get<Piecewise>("gain_table_");
    }
    if (status_.compression.rows() == status_.columns) {
      compression_.emplace(samples_, estimator.accuracy(), status_.compression);
    } else {
      compression_.emplace(samples_, estimator.accuracy(), estimator.estimate().early);
      if (!estimator.rises_steadily() && status_.times.size() > 1)
        compression_->confirm(samples_, dynamics.exact(), estimator.accuracy(), highest_frequency);
    }
    if (complete()) return;
    begin("integration_", dynamics, samples_.projection, saved);
    if (smaller_) begin("smaller_", dynamics, *smaller_, saved);
    if (status_.rtol > 0 && exact()) rest_from_ = time_of_rest();
  }

  bool complete() const { return status_.done == std::ssize(status_.times); }
  int width() const { return compression_->columns().cols(); }

  int done() const { return status_.done; }
  bool at_rest() const { return status_.times_at_rest == kTimesAtRest; }
  /// Null unless other ranks can compute some of its times.
  Integration* shareable() const {
    Integration* own = complete() || smaller_ ? nullptr : integrations_.at("integration_").get();
    return own != nullptr && own->can_skip() ? own : nullptr;
  }

  /// With the next Value, if that is known.
  void advance(std::optional<Value> y = {}) {
    if (at_rest()) {
      const Value& last = samples_.values.back();
      if (std::exchange(resting_, true))
        values_.repeat();
      else
        values_.push_back(compression_->keep({last, last.gain}, samples_.sketches.back()).y);
      if (last.gain) gains_.push_back(last.gain->value);
      ++status_.done;
      if (complete()) status_.last = last.whole();
      return;
    }
    if (!y) y = integrations_.at("integration_")->advance();
    const std::optional<Value> coarse =
        smaller_ ? integrations_.at("smaller_")->advance() : std::nullopt;
    if (const auto step = integrations_.at("integration_")->last_step())
      note_error(step->first, error_of_step(step->first, step->second));
    if (!y) return;
    const double time = status_.times[status_.done++];
    const Sketch whole = sketch_of(*y, samples_.projection, x_(*y).whole());
    note_error(time, coarse ? floors_.error(time, whole, sketch_of(*coarse, *smaller_))
                            : error_beside_samples(time, *y, whole));
    store(*y, whole, time);
    status_.times_at_rest = time >= rest_from_ && is_final(whole) ? status_.times_at_rest + 1 : 0;
    if (at_rest()) status_.lost += relative_error(whole, samples_.sketches.back());
    if (!complete()) return;
    status_.last = y->whole();
    gain_table_ = integrations_.at("integration_")->gain_table();
  }

  void save(State& state) {
    status_.compression = compression_->columns();
    state.put("series_", status_);
    state.series["Y"] = &values_;
    if (gains_.size() > 0) state.series["gains"] = &gains_;
    if (gain_table_.width > 0) state.put("gain_table_", gain_table_);
    for (const auto& [prefix, integration] : integrations_) {
      for (auto& [name, value] : integration->state()) state.values[prefix + name] = value;
    }
  }

  TimeSeries result() {
    const double error =
        std::max(status_.projection_error, estimator_.assessment().error) + status_.lost;
    return {{error, status_.lacks_initial_value},
            compression_->columns(),
            std::move(values_),
            std::move(gains_),
            std::move(gain_table_),
            status_.last,
            std::move(underrated_)};
  }

 private:
  static constexpr double kRestShare = 0.2, kUnusualResidual = 2;

  bool exact() const { return &dynamics_ == &dynamics_.exact(); }

  void begin(const std::string& prefix, const Dynamics& dynamics, const Projection& projection,
             const SavedState* saved) {
    IntegrationHints hints{
        .truncation = samples_.truncation,
        .rounding = projection.rounding,
        // Its steps give the gain at all times, and their ends check those of the samples.
        .step_rtol = estimator_.accuracy().step_rtol / 10,
        .gain_size = samples_.peak_gain(),
        .done = status_.done};
    if (&projection == &samples_.projection) {
      hints.guess = &samples_.values.back();
      hints.known = samples_.known;
      // The samples that lie at the ends of steps say nothing of stored times within them.
      hints.gauges = {{projection.state_sketch, projection.gain_sketch},
                      estimator_.accuracy().rtol / 3};
    }
    if (status_.done > 0) {
      for (const auto& [name, value] : saved->values) {
        if (name.starts_with(prefix)) hints.saved[name.substr(prefix.size())] = value;
      }
    }
    integrations_[prefix] = dynamics.integrate(projection.model.equation, status_.times, hints);
  }

  bool is_final(const Sketch& sketch) const {
    return relative_error(sketch, samples_.sketches.back()) <= kRestShare * allowed_;
  }

  // On a long horizon Y comes to rest at Y(T), and need not be computed again and again
  // unless the coefficients change.
  double time_of_rest() const {
    auto i = std::ssize(samples_.times) - 1;
    while (i > 0 && is_final(samples_.sketches[i - 1])) --i;
    return std::max(samples_.times[i], corners_.empty() ? 0 : corners_.back());
  }

  // The series takes other steps than the samples, and rounding may do more in them. Between the
  // samples the error is taken to be smooth, but the gain may dip, and then it weighs more.
  double error_beside_samples(double time, const Value& y, const Sketch& sketch) const {
    const std::vector<double>& errors = estimator_.estimate().errors;
    const auto after = std::ranges::lower_bound(samples_.times, time) - samples_.times.begin();
    if (errors.empty() || after == 0) return 0;
    if (samples_.times[after] == time)
      return exact() ? floors_.error(time, samples_.sketches[after], sketch) : 0;
    // With coefficients that vary, something may have happened between the samples.
    if (!corners_.empty() && sketch.size > 0) {
      const double usual = std::max(samples_.residuals[after - 1], samples_.residuals[after]);
      const double residual = samples_.projection.residual(y, time) / sketch.size;
      return residual > kUnusualResidual * usual
                 ? std::min(std::max(errors[after - 1], errors[after]) * residual / usual, 1.0)
                 : 0;
    }
    const double lower =
        std::min(norm(samples_.sketches[after - 1].xb), norm(samples_.sketches[after].xb));
    const double size = sizes_of(sketch, floors_.at(time, sketch)).xb;
    return size < lower ? std::max(errors[after - 1], errors[after]) * lower / size : 0;
  }

  // The samples show which residual is harmless for as long as this one has had to act, which is
  // since the last corner.
  double error_of_step(double time, const Symmetric& y) const {
    const std::vector<double>& errors = estimator_.estimate().errors;
    const double size = probed_norm(y);
    if (errors.empty() || !estimator_.accuracy().counts(time) || time < samples_.times.front() ||
        !(size > 1e-280))
      return 0;
    const auto age = [&](double t) {
      return t - *(std::lower_bound(corners_.begin() + 1, corners_.end(), t) - 1);
    };
    double usual = 0, error = 0;
    for (std::size_t i = 0; i < errors.size(); ++i) {
      if (4 * age(samples_.times[i]) < age(time) || samples_.residuals[i] <= usual) continue;
      usual = samples_.residuals[i];
      error = errors[i];
    }
    const double residual = samples_.projection.residual(y, time) / size;
    return usual > 0 && residual > kUnusualResidual * usual
               ? std::min(error * residual / usual, 1.0)
               : 0;
  }

  void note_error(double time, double error) {
    if (error > estimator_.accuracy().rtol && error > 0.5 * status_.projection_error) {
      if (underrated_.size() == kMostUnderrated) underrated_.erase(underrated_.begin());
      underrated_.push_back(time);
    }
    status_.projection_error = std::max(status_.projection_error, error);
  }

  // What rounding does to V Y Vᵀ when its terms cancel. One sketch of it may be right by luck.
  double rounding_of_product(const Symmetric& y) const {
    const Matrix v = samples_.projection.state_sketch * compression_->columns();
    std::vector<double> lengths(v.cols());
    for (int j = 0; j < v.cols(); ++j) lengths[j] = norm(columns(v, j, 1));
    Matrix terms = y.whole();
    scale_rows(terms, lengths);
    scale_columns(terms, lengths);
    return kEpsilon * norm(terms);
  }

  void store(const Value& y, const Sketch& whole, double time) {
    Compression::Kept kept = compression_->keep(y, whole);
    if (time == 0) {
      // A gain of exactly zero has no size of its own, and is held to that at the first stored
      // time.
      const Sketch& initial = samples_.projection.initial;
      Sizes floors = norm(initial.xb) > 0 ? Sizes() : floors_.at(status_.times.at(1) / 2, initial);
      floors.x = 0;
      if (y.gain) floors.xb = floors.gain = kInfinity;
      const double allowed = std::max(allowed_, Accuracy::kPossibleNoise);
      status_.lacks_initial_value =
          !whole.x.empty() && (relative_error(initial, kept.sketch, floors) > allowed ||
                               rounding_of_product(kept.y) > allowed * norm(initial.x));
    } else {
      double lost = floors_.error(time, whole, kept.sketch);
      if (lost > allowed_) {
        compression_->widen(y, whole, time);
        kept = compression_->keep(y, whole);
        lost = floors_.error(time, whole, kept.sketch);
      }
      status_.lost = std::max(status_.lost, lost);
    }
    if (kept.y.increment)
      values_.push_increment(kept.y, kept.y.increment->transient);
    else
      values_.push_back(kept.y);
    if (y.gain) gains_.push_back(y.gain->value);
  }

  const Dynamics& dynamics_;
  const Estimator& estimator_;
  const Samples& samples_;
  ErrorFloors floors_;
  std::optional<Projection> smaller_;
  double allowed_;
  std::vector<double> corners_ = samples_.projection.model.equation.corners();
  Follower x_{copy(tr(samples_.projection.state_sketch))};
  Status status_;
  std::optional<Compression> compression_;
  std::map<std::string, std::unique_ptr<Integration>> integrations_;
  Series values_, gains_;
  Piecewise gain_table_;
  std::vector<double> underrated_;
  double rest_from_ = kInfinity;
  bool resting_ = false;
};

}  // namespace

TimeSeries compute_series(Task& task, const Dynamics& dynamics, ProjectionSpace& space,
                          const Estimator& estimator, const std::function<State()>& basis_state) {
  const MPI_Comm comm = task.problem.comm();
  const Assessment& basis = estimator.assessment();
  // The residual of the paper's test would not survive compression.
  const bool compresses = task.options.stop == Stop::error;
  const bool compares = compresses && &dynamics != &dynamics.exact() && basis.smaller_columns > 0 &&
                        basis.smaller_columns < basis.columns;
  const auto project_smaller = space.projector(compares ? basis.smaller_columns : 0);
  Status wanted{basis.columns, compares ? basis.smaller_columns : 0,
                compresses ? task.options.rtol : 0, stored_times(task.problem, task.options),
                dynamics.settings()};

  std::optional<SeriesInProgress> series;
  const auto on_series = [&](const auto& work) {
    const PhaseTimer timer(Phase::reduced);
    return from_root(comm, work);
  };
  const int width = on_series([&] {
    const Samples& samples = estimator.samples();
    wanted.frame_probe = samples.projection.from_frame(pseudo_random(basis.columns, 1, 6));
    // Any other gain than YB may need other columns at each time, stored or not.
    // That of a held input is as smooth, and where it stands alone the columns are chosen for it.
    const bool smooth =
        task.problem.whole_state.any() && !task.problem.axis.discrete && !task.problem.terms.any();
    if (!compresses || (samples.values.back().gain && !smooth && wanted.times.size() > 1))
      wanted.compression = identity(basis.columns);
    std::optional<Projection> smaller;
    if (compares) smaller = project_smaller(0);
    return series
        .emplace(dynamics, estimator, std::move(smaller), space.spectrum().range.height, wanted,
                 task.saved ? &*task.saved : nullptr)
        .width();
  });
  task.saved.reset();
  require_room_for_series(comm, static_cast<double>(wanted.times.size()), width);
  const auto state = [&] {
    State result = basis_state();
    if (series) series->save(result);
    return result;
  };
  std::optional<Stretches> stretches;
  if (Integration* own = series ? series->shareable() : nullptr;
      size_of(comm) > 1 && agreed(comm, own != nullptr)) {
    stretches.emplace(comm, dynamics, estimator.samples(), wanted.times, own,
                      series ? series->done() : 0);
  }
  for (;; task.observer.offer(state)) {
    std::deque<Value> values;
    if (stretches && !agreed(comm, series && series->at_rest()))
      values = stretches->next(space.small_bytes());
    const bool complete = on_series([&] {
      for (int count = 0; values.empty() && count < kAdvancesBetweenOffers && !series->complete();
           ++count)
        series->advance();
      for (Value& y : values) series->advance(std::move(y));
      return series->complete();
    });
    if (complete) break;
  }
  task.observer.finish(state);

  TimeSeries result = series ? series->result() : TimeSeries();
  broadcast(comm, result.errors);
  broadcast(comm, result.compression);
  return result;
}

}  // namespace pdre
