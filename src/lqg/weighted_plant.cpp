#include "lqg/weighted_plant.hpp"

#include <algorithm>
#include <cmath>

#include "dense/graded_schur.hpp"
#include "reduced/flow_map.hpp"

namespace pdre {

double TimeScale::pole_for(View a) const {
  const double fastest = norm1(a);
  return fastest <= kHarmlessRange * slow_rate ? kInfinity : std::sqrt(fastest * slow_rate);
}

WeightedPlant WeightedPlant::transposed() const {
  const auto t = [](const Matrix& m) { return copy(tr(m)); };
  return {t(a), t(cz), t(cy), t(bw), t(bu), t(dzw), t(dyw), t(dzu), t(dyu), time};
}

WeightedPlant weighted(const StateSpace& model, const Weights& cost, const Weights& noise,
                       const TimeScale& time) {
  const int inputs = cost.R.rows(), sensors = noise.R.rows(), disturbances = noise.Q.rows(),
            outputs = cost.Q.rows(), noises = noise.output_factor.cols() + sensors;
  const Matrix of_z = copy(tr(beside(cost.output_factor, cost.coupling)));
  const Matrix of_w = resized(noise.output_factor, disturbances, noises);
  WeightedPlant plant{model.a,
                      columns(model.b, inputs, disturbances) * of_w,
                      copy(columns(model.b, 0, inputs)),
                      of_z * rows(model.c, sensors, outputs),
                      copy(rows(model.c, 0, sensors)),
                      of_z * part(model.d, sensors, inputs, outputs, disturbances) * of_w,
                      Matrix(of_z.rows(), inputs),
                      part(model.d, 0, inputs, sensors, disturbances) * of_w,
                      copy(part(model.d, 0, 0, sensors, inputs)),
                      time};
  assign(plant.dzu, of_z.rows() - inputs, 0,
         divide_triangular(identity(inputs), cost.input_scaling));
  assign(plant.dyw, 0, noises - sensors,
         divide_triangular(identity(sensors), tr(noise.input_scaling)));
  return plant;
}

// A held input is a state that does not move. With the Gramians Q(t) of the cost and P(t) of the
// noise, what the noise of an interval costs within it doubles as J(2t) = 2 J(t) + tr Q(t) P(t).
WeightedPlant sampled(const WeightedPlant& plant, double period) {
  // J begins as tr Q P / 2, whose error is the square of the first interval's exponent.
  constexpr int kExtraHalvings = 12;
  const int k = plant.size(), inputs = plant.bu.cols();
  const ReducedEquation held{resized(beside(plant.a, plant.bu), k + inputs, k + inputs),
                             Matrix(k + inputs, 0),
                             beside(plant.cz, plant.dzu),
                             {}};
  const ReducedEquation driven{copy(tr(plant.a)), Matrix(k, 0), copy(tr(plant.bw)), {}};
  const double steps = std::max(period / longest_short_interval(held), 1.0);
  if (!(steps < 1e200)) throw Breakdown("the period is too long for the rates of the model");
  const int halvings = static_cast<int>(std::ceil(std::log2(steps))) + kExtraHalvings;
  FlowMap cost = short_flow(held, std::ldexp(period, -halvings), Truncation::careful);
  FlowMap noise = short_flow(driven, std::ldexp(period, -halvings), Truncation::careful);
  const auto overlap = [&] { return std::pow(norm(tr(rows(cost.Z, 0, k)) * noise.Z), 2); };
  double within = overlap() / 2;
  for (int i = 0; i < halvings; ++i) {
    within = 2 * within + overlap();
    cost = doubled(cost, Truncation::careful);
    noise = doubled(noise, Truncation::careful);
  }

  const Matrix step = cost.F.whole(), z = (1 / std::sqrt(period)) * tr(cost.Z);
  const int noises = noise.Z.cols() + plant.dyw.cols();
  return {copy(part(step, 0, 0, k, k)),
          resized(noise.Z, k, noises),
          copy(part(step, 0, k, k, inputs)),
          copy(columns(z, 0, k)),
          plant.cy,
          Matrix(z.rows(), noises),
          copy(columns(z, k, inputs)),
          beside(Matrix(plant.cy.rows(), noise.Z.cols()), plant.dyw),
          plant.dyu,
          {.slow_rate = std::min(plant.time.slow_rate, 1 / period),
           .rounding = plant.time.rounding,
           .least_decay = plant.time.least_decay,
           .period = period},
          within / period};
}

// Their rows of a get the size of the slow rates, whatever the unit of an output.
Integrators integrators_for(const WeightedPlant& plant, const std::vector<int>& outputs,
                            const Matrix& root) {
  const int count = static_cast<int>(outputs.size());
  std::vector<double> units(count);
  Matrix input(count, plant.cy.rows());
  for (int i = 0; i < count; ++i) {
    const double size = norm(rows(plant.cy, outputs[i], 1));
    units[i] = size > 0 ? size / plant.time.slow_rate : 1;
    input(i, outputs[i]) = (plant.time.period > 0 ? plant.time.period : 1) / units[i];
  }
  return {input, root * diagonal(units)};
}

WeightedPlant with_integrators(const WeightedPlant& plant, const Integrators& integrators) {
  const int k = plant.size(), size = k + integrators.count(),
            outputs = plant.cz.rows() + integrators.count();
  WeightedPlant result{resized(plant.a, size, size),
                       above(plant.bw, integrators.input * plant.dyw),
                       above(plant.bu, integrators.input * plant.dyu),
                       resized(plant.cz, outputs, size),
                       resized(plant.cy, plant.cy.rows(), size),
                       resized(plant.dzw, outputs, plant.dzw.cols()),
                       resized(plant.dzu, outputs, plant.dzu.cols()),
                       plant.dyw,
                       plant.dyu,
                       plant.time};
  assign(result.a, k, 0, integrators.input * plant.cy);
  if (plant.time.period > 0) assign(result.a, k, k, identity(integrators.count()));
  assign(result.cz, plant.cz.rows(), k, integrators.cost);
  return result;
}

}  // namespace pdre
