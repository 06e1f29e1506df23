// The file of an estimate, as docs/estimation.md describes it.

#include "core/machine.hpp"
#include "core/mpi.hpp"
#include "core/text.hpp"
#include "estimation/estimate_data.hpp"
#include "io/archive/replacement.hpp"
#include "problem/option_values.hpp"

namespace pdre {

using namespace estimation;

namespace {

// One matrix for each checkpoint, padded with zeros.
void add_checkpoints(Archive& archive, const std::string& name, const estimation::Run& run,
                     int cols, const std::function<View(const estimation::Checkpoint&)>& part) {
  const int k = run.pair.filter().plant()->size();
  const Extents shape{run.checkpoints.size(), static_cast<std::size_t>(k),
                      static_cast<std::size_t>(cols)};
  archive.stream("/reduced/checkpoints/" + name, shape, [=, &run](const Archive::Append& append) {
    for (const estimation::Checkpoint& checkpoint : run.checkpoints)
      append(1, resized(tr(part(checkpoint)), cols, k).data());
  });
}

// From these a reader computes the state at any sample.
void add_run(Archive& archive, const estimation::Run& run, const Log& log) {
  const SampledPlant& plant = *run.pair.filter().plant();
  for (const Stride& stride : plant.strides) {
    const std::string group = text("/reduced/strides/", stride.length);
    archive.matrix(group + "/of_state", stride.of_state);
    archive.matrix(group + "/of_inputs", stride.of_inputs);
    archive.matrix(group + "/of_noise", stride.of_noise);
  }
  const auto samples = static_cast<std::size_t>(log.samples);
  archive.array("/reduced/y", {samples, static_cast<std::size_t>(log.output_count)}, log.outputs);
  archive.array("/u", {samples, static_cast<std::size_t>(log.input_count)}, log.inputs);
  std::vector<double> places;
  places.reserve(run.checkpoints.size());
  for (const estimation::Checkpoint& checkpoint : run.checkpoints)
    places.push_back(checkpoint.taken - 1);
  archive.list("/reduced/checkpoints/sample", std::move(places), Archive::Numbers::whole);
  const int k = plant.size();
  add_checkpoints(archive, "mean", run, 1, [](const auto& c) { return View(c.filtered.mean); });
  add_checkpoints(archive, "factor", run, k, [](const auto& c) { return View(c.filtered.factor); });
  if (run.smooth)
    add_checkpoints(archive, "evidence", run, k + 1,
                    [](const auto& c) { return View(c.evidence); });
}

}  // namespace

Archive estimate_archive(const Estimate& estimate, double first_time) {
  const EstimateData& data = estimate.data();
  Archive archive(data.fit.V.layout);
  archive.attribute("/", "format", "pdre-estimate");
  archive.attribute("/", "format_version", 1);
  archive.attribute("/", "reason", to_string(estimate.reason()));
  archive.attribute("/", "converged", estimate.converged() ? 1 : 0);
  archive.attribute("/", "error_estimate", estimate.error_estimate());
  archive.attribute("/", "notes", joined(estimate.notes(), "\n"));
  archive.attribute("/", "smooth", data.smooth ? 1 : 0);
  archive.attribute("/", "log_likelihood", data.log_likelihood);
  std::vector<double> times(data.log.samples);
  for (int k = 0; k < data.log.samples; ++k) times[k] = first_time + k * data.period;
  archive.list("/t", std::move(times));
  archive.matrix("/y", data.outputs);
  archive.matrix("/predicted", data.predicted_outputs);
  archive.owned_matrix("/innovations", estimate.innovations());
  archive.matrix("/innovation_std", data.innovation_deviations);
  archive.tall("/V", {data.fit.V.local});
  if (data.fit.direct_states.cols() > 0) archive.tall("/direct", {data.fit.direct_states.local});
  if (data.fit.run) add_run(archive, *data.fit.run, data.log);
  return archive;
}

void write_estimate(const Estimate& estimate, const std::string& path,
                    const std::vector<int>& field_samples, double first_time) {
  const EstimateData& data = estimate.data();
  const Fit& fit = data.fit;
  if (from_root(fit.V.comm(), [&] { return final_target(path) == "/dev/null"; })) return;
  Archive archive = estimate_archive(estimate, first_time);
  const auto count = static_cast<int>(field_samples.size());
  require_memory(fit.V.comm(), 2.0 * sizeof(double) * fit.V.local.rows() * count,
                 text("writing the fields at ", count, " samples"));
  Block means(fit.V.layout, count), deviations(fit.V.layout, count);
  std::vector<double> times;
  for (int j = 0; j < count; ++j) {
    const int sample = field_samples[j];
    const Belief belief = data.at(sample);
    assign(means.local, 0, j, fit.mean(belief, data.log.inputs_from(sample, 1)).local);
    assign(deviations.local, 0, j, fit.deviation(belief).local);
    times.push_back(first_time + sample * data.period);
  }
  if (count > 0) {
    archive.list("/fields/t", std::move(times));
    archive.tall("/fields/mean", {means.local});
    archive.tall("/fields/std", {deviations.local});
  }
  const PhaseTimer timer(Phase::io);
  archive.write(path, {});
}

void write_estimate(const Estimate& estimate, const std::string& path,
                    const std::vector<int>& field_samples) {
  write_estimate(estimate, path, field_samples, 0);
}

}  // namespace pdre
