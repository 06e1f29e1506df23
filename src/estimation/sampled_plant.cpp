#include "estimation/sampled_plant.hpp"

#include <algorithm>
#include <bit>

#include "dense/factor.hpp"
#include "reduced/step_map.hpp"

namespace pdre::estimation {
namespace {

Matrix lower_triangular(View factor) { return copy(tr(triangular_factor(copy(tr(factor))))); }

// For E⁻¹B = (1/h − 𝒜)F the response is that to F/h, plus (I − Φ)F.
// A held input is a state that does not move. Its columns are scaled to leave the rates as they
// are.
Stride one_period(const ReducedModel& model, const Stride& first, const PlantSettings& settings,
                  int variant) {
  const int k = model.A.rows(), count = settings.process_columns, inputs = model.C.rows() - count;
  const Matrix& start = model.equation.Z0;
  const Matrix lifted = settings.lifts_inputs
                            ? copy(columns(start, start.cols() - 1 - inputs, inputs))
                            : Matrix(k, inputs);
  Matrix drive = tr(rows(model.C, count, inputs)) + (1 / settings.axis.period) * lifted;
  std::vector<double> sizes = column_norms(drive);
  for (double& size : sizes) size *= settings.axis.period;
  scale_columns(drive, reciprocals(sizes));

  ReducedEquation held{resized(model.A, k + inputs, k + inputs),
                       Matrix(k + inputs, 0),
                       resized(rows(model.C, 0, count), count, k + inputs),
                       {}};
  assign(held.A, k, 0, tr(drive));
  const FlowMap map = StepMap(held, settings.axis, variant, true).map();
  const Matrix transition = copy(tr(map.F.whole()));
  Matrix response = copy(part(transition, 0, k, k, inputs));
  scale_columns(response, sizes);
  response = response + lifted - part(transition, 0, 0, k, k) * lifted;
  const Matrix& seen = first.of_state;
  return {1, seen * part(transition, 0, 0, k, k), seen * response,
          lower_triangular(beside(first.of_noise, seen * rows(map.Z, 0, k)))};
}

Stride doubled(const Stride& half) {
  const int k = half.of_state.cols(), outputs = half.of_state.rows() - k;
  const auto carried = [&](const Matrix& a) {
    Matrix result = resized(rows(a, 0, outputs), 2 * outputs + k, a.cols());
    assign(result, outputs, 0, half.of_state * rows(a, outputs, k));
    return result;
  };
  const auto in_both = [&](const Matrix& a) {
    Matrix result = resized(carried(a), 2 * outputs + k, 2 * a.cols());
    assign(result, outputs, a.cols(), a);
    return result;
  };
  return {2 * half.length, carried(half.of_state), in_both(half.of_inputs),
          lower_triangular(in_both(half.of_noise))};
}

// Measurements have to cancel what grows within a stride, and as many digits with it.
bool may_double(const Stride& stride) {
  constexpr double kLargestGrowth = 30;
  const int k = stride.of_state.cols();
  return k == 0 || norm2(rows(stride.of_state, stride.of_state.rows() - k, k)) <= kLargestGrowth;
}

}  // namespace

const Stride& SampledPlant::stride(int taken, int end) const {
  if (taken == 0) return first;
  const auto most = static_cast<unsigned>(std::min({taken, end - taken, strides.back().length}));
  return strides.at(std::bit_width(most) - 1);
}

SampledPlant sampled_plant(const Projection& projection, View rows, const PlantSettings& settings,
                           int variant) {
  const ReducedModel& model = projection.model;
  const Matrix& start = model.equation.Z0;
  const int k = projection.size(), outputs = settings.measurement_factor.rows();
  const int lifted = settings.lifts_inputs ? model.C.rows() - settings.process_columns : 0;
  SampledPlant plant;
  plant.rtol = settings.rtol;
  plant.initial = {copy(columns(start, start.cols() - 1, 1)),
                   copy(columns(start, 0, start.cols() - 1 - lifted))};
  plant.first = {1, resized(tr(model.B), outputs + k, k), Matrix(outputs + k, 0),
                 resized(settings.measurement_factor, outputs + k, outputs)};
  assign(plant.first.of_state, outputs, 0, identity(k));
  plant.strides = {one_period(model, plant.first, settings, variant)};
  plant.rows = projection.frame.empty() ? copy(rows) : rows * projection.frame;
  plant.sketch = projection.state_sketch;
  plant.defect = resized(projection.defect.rows, projection.defect.rows.rows(), k);
  return plant;
}

// A stride with m outputs costs about k (m + k)², which is least for each of them at m = k. Small
// ones would spend their time outside the BLAS.
void lengthen_strides(SampledPlant& plant, SampledPlant& other, int samples) {
  constexpr int kLeastOutputs = 32;
  const int outputs = std::max(plant.first.of_noise.cols(), 1);
  const int longest = std::min(std::max(plant.size(), kLeastOutputs) / outputs, samples / 2);
  while (2 * plant.strides.back().length <= longest && may_double(plant.strides.back())) {
    for (SampledPlant* one : {&plant, &other}) one->strides.push_back(doubled(one->strides.back()));
  }
}

}  // namespace pdre::estimation
