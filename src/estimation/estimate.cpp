#include "core/check.hpp"
#include "core/mpi.hpp"
#include "core/text.hpp"
#include "estimation/estimate_data.hpp"
#include "problem/evaluation.hpp"

namespace pdre {

using namespace estimation;

namespace {

Estimate run_on(const Equation& equation, const Recording& recording, bool smooth,
                const Options& options) {
  const QuietErrors quiet;
  ObservedPlant plant(equation, recording.x0, &recording.inputs, options);
  const auto data = std::make_shared<EstimateData>();
  Log& log = data->log = plant.empty_log();
  plant.append(log, recording.outputs, recording.inputs);
  data->fit = fit(plant, log, {.horizon = log.samples, .smooth = smooth});
  data->smooth = smooth;
  data->period = plant.problem.axis.period;
  data->outputs = recording.outputs;

  const MPI_Comm comm = plant.problem.comm();
  Prediction prediction = data->fit.run ? std::move(data->fit.run->prediction) : Prediction();
  const auto by_rows = [&](std::vector<double> values, int width) {
    broadcast(comm, values);
    return copy(tr(Matrix(width, log.samples, std::move(values))));
  };
  data->predicted_outputs = by_rows(std::move(prediction.means), log.output_count) +
                            by_rows(log.inputs, log.input_count) * tr(plant.D);
  data->innovation_deviations = by_rows(std::move(prediction.deviations), log.output_count);
  data->log_likelihood = agreed(comm, prediction.log_likelihood);
  return Estimate(data);
}

}  // namespace

Estimate estimate(const Equation& plant, const Recording& recording, const Options& options) {
  return run_on(plant, recording, false, options);
}

Estimate smoothed_estimate(const Equation& plant, const Recording& recording,
                           const Options& options) {
  return run_on(plant, recording, true, options);
}

Belief EstimateData::at(int sample) const {
  if (sample < 0 || sample >= log.samples)
    throw InputError(text("there is no sample ", sample, ": they go from 0 to ", log.samples - 1));
  Belief belief;
  on_root(fit.V.comm(), [&] { belief = fit.run.value().at(sample, log); });
  return belief;
}

Reason Estimate::reason() const { return data_->fit.reason; }
double Estimate::error_estimate() const { return data_->fit.error_estimate; }
const std::vector<std::string>& Estimate::notes() const { return data_->fit.notes; }
int Estimate::samples() const { return data_->log.samples; }

void Estimate::mean(int k, Vec x) const {
  const Belief belief = data_->at(k);
  copy_column(data_->fit.mean(belief, data_->log.inputs_from(k, 1)), x);
}

void Estimate::deviation(int k, Vec x) const { copy_column(data_->fit.deviation(data_->at(k)), x); }

const Matrix& Estimate::predicted_outputs() const { return data_->predicted_outputs; }
const Matrix& Estimate::innovation_deviations() const { return data_->innovation_deviations; }
Matrix Estimate::innovations() const { return data_->outputs - data_->predicted_outputs; }
double Estimate::log_likelihood() const { return data_->log_likelihood; }

}  // namespace pdre
