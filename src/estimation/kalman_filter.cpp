// The filter of a loop runs beside that of a smaller basis. Should they come to differ, the basis
// grows and the log so far is run again.

#include <cmath>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "core/text.hpp"
#include "dense/factor.hpp"
#include "dense/random.hpp"
#include "estimation/fit.hpp"
#include "pdre/estimate.hpp"
#include "problem/evaluation.hpp"

namespace pdre {

using namespace estimation;

struct KalmanFilterData {
  double rtol;
  ObservedPlant plant;  ///< With a smaller tolerance, so that the basis seldom has to grow.
  Log log = plant.empty_log();
  int horizon = 0;
  Fit fit = {};
  std::optional<FilterPair> pair = {};  ///< On rank 0.
  double log_likelihood = 0, error_estimate = 0;

  void refit(const Log& samples, int new_horizon);
  Belief belief() const;
};

namespace {

constexpr double kMargin = 10;
// In samples. A longer horizon is another solve on the same basis.
constexpr int kFirstHorizon = 4096, kHorizonGrowth = 16, kMostSamples = 1 << 30;

Options with_margin(Options options) {
  options.rtol /= kMargin;
  return options;
}

// Noise in the outputs and in the inputs, and a gap. It sizes the basis before the loop begins.
Log rehearsal(const ObservedPlant& plant) {
  constexpr int kSamples = 256, kGap = 16;
  Log log = plant.empty_log();
  Matrix outputs = plant.settings.measurement_factor * pseudo_random(log.output_count, kSamples, 1);
  std::fill_n(outputs.data() + outputs.size() / 2, kGap * log.output_count, kNotMeasured);
  log.samples = kSamples;
  log.outputs = entries_of(outputs);
  log.inputs = entries_of(pseudo_random(log.input_count, kSamples, 2));
  return log;
}

}  // namespace

void KalmanFilterData::refit(const Log& samples, int new_horizon) {
  Fit next = estimation::fit(plant, samples, {.horizon = new_horizon, .keeps_basis = true});
  if (!(next.error_estimate <= rtol) ||
      (!is_converged(next.reason) && next.error_estimate <= plant.options.rtol)) {
    throw SolveError(formatted("the filter cannot keep its tolerance: %s, estimated error %.1e%s%s",
                               to_string(next.reason).c_str(), next.error_estimate,
                               next.notes.empty() ? "" : "; ",
                               next.notes.empty() ? "" : next.notes.back().c_str()));
  }
  fit = std::move(next);
  horizon = new_horizon;
}

Belief KalmanFilterData::belief() const {
  if (log.samples == 0) throw InputError("the filter has taken no sample yet");
  return pair ? pair->filter().belief() : Belief();
}

KalmanFilter::KalmanFilter(const Equation& plant, Vec x0, const Options& options) {
  const QuietErrors quiet;
  data_ = std::make_unique<KalmanFilterData>(
      KalmanFilterData{options.rtol, ObservedPlant(plant, x0, nullptr, with_margin(options))});
  data_->refit(rehearsal(data_->plant), kFirstHorizon);
  data_->plant.options.stop_requested = {};
  if (const auto run = std::exchange(data_->fit.run, {})) {
    data_->pair.emplace(run->pair.filter().plant(), run->pair.smaller().plant(),
                        static_cast<double>(data_->fit.V.layout.size()), data_->log);
  }
}

KalmanFilter::KalmanFilter(KalmanFilter&&) noexcept = default;
KalmanFilter& KalmanFilter::operator=(KalmanFilter&&) noexcept = default;
KalmanFilter::~KalmanFilter() = default;

std::vector<double> KalmanFilter::step(const std::vector<double>& outputs,
                                       const std::vector<double>& inputs) {
  KalmanFilterData& d = *data_;
  Log& log = d.log;
  const MPI_Comm comm = d.plant.problem.comm();
  if (log.samples == kMostSamples) throw SolveError("the filter has taken all the samples it can");
  const bool stays = inputs.empty() && log.samples > 0;
  d.plant.append(log, as_row(outputs),
                 stays ? copy(tr(log.inputs_from(log.samples - 1, 1))) : as_row(inputs));
  std::optional<FilterPair> pair = d.pair;
  Prediction prediction;
  double earlier = d.log_likelihood;
  try {
    double error = from_root(comm, [&] {
      const auto taken = unless_it_breaks_down([&] { return pair->advance(log, log.samples); });
      prediction = taken.value_or(Prediction());
      return taken ? pair->error() : kInfinity;
    });
    if (error > d.rtol || log.samples > d.horizon) {
      const QuietErrors quiet;
      const long longer = std::min<long>(long{kHorizonGrowth} * d.horizon, kMostSamples);
      d.refit(log, log.samples > d.horizon ? static_cast<int>(longer) : d.horizon);
      if (auto run = std::exchange(d.fit.run, {})) {
        pair = std::move(run->pair);
        prediction = std::move(run->prediction);
      }
      earlier = 0;
      error = d.fit.error_estimate;
    }
    d.error_estimate = error;
  } catch (const Error&) {
    --log.samples;
    log.outputs.resize(log.outputs.size() - log.output_count);
    log.inputs.resize(log.inputs.size() - log.input_count);
    throw;
  }
  d.pair = std::move(pair);
  d.log_likelihood = earlier + agreed(comm, prediction.log_likelihood);
  return from_root(comm, [&] {
    const View predicted(&*(prediction.means.end() - log.output_count), log.output_count, 1,
                         log.output_count);
    return entries_of(log.outputs_from(log.samples - 1, 1) - predicted);
  });
}

void KalmanFilter::hold(const std::vector<double>& inputs) {
  Log& log = data_->log;
  if (log.samples == 0) throw InputError("the filter has taken no sample yet");
  data_->plant.check_inputs(as_row(inputs), log.samples - 1);
  std::ranges::copy(inputs, log.inputs.end() - std::ssize(inputs));
}

int KalmanFilter::samples() const { return data_->log.samples; }

void KalmanFilter::mean(Vec x) const {
  const Belief belief = data_->belief();
  copy_column(data_->fit.mean(belief, data_->log.inputs_from(samples() - 1, 1)), x);
}

void KalmanFilter::deviation(Vec x) const { copy_column(data_->fit.deviation(data_->belief()), x); }
double KalmanFilter::log_likelihood() const { return data_->log_likelihood; }
double KalmanFilter::error_estimate() const { return data_->error_estimate; }

}  // namespace pdre
