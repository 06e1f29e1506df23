#include "pdre/lqg.hpp"

#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "core/require.hpp"
#include "core/text.hpp"
#include "lqg/convergence.hpp"
#include "problem/option_table.hpp"
#include "problem/terms.hpp"

namespace pdre {
namespace {

void check_plant(const Equation& plant, const Options& options) {
  require(plant.B != nullptr, "B is missing");
  require(!plant.discrete,
          "a controller is designed for a plant in continuous time, and not for a discrete one. A "
          "sample time gives a digital controller");
  require(!may_vary(plant),
          "a controller needs a plant without varying terms: their coefficients must be constants");
  const StateWeight& weight = plant.state_weight;
  require(
      weight.matrix == nullptr && weight.identity == 0 && weight.mass == 0 && weight.energy == 0,
      "state_weight gives the gain alone, but balancing a controller needs X. Cz weighs other "
      "outputs than the measured ones");
  require(plant.gamma == 0, "the gamma of a game is not that of a controller");
  check_options(options);
  require(options.checkpoint.empty() && !options.resume && options.wall_time == 0,
          "the design of a controller has no checkpoints");
  require(options.type == Type::projection && options.integrator == Integrator::exact &&
              options.times.empty(),
          "a controller has an infinite horizon, without time steps or stored times");
}

// The weights are checked later, since they may belong to Cz.
Problem unweighted_problem(Equation equation) {
  equation.final_time = kInfinity;
  equation.form = Form::control;
  equation.Z0 = equation.X0 = equation.Bw = equation.Cz = nullptr;
  equation.terminal_weight = equation.initial_covariance = {};
  equation.Q = equation.R = equation.N = equation.D = {};
  return Problem(equation);
}

// The errors of make_weights begin with the name Q or R.
Weights weights_named(const std::string& q, const std::string& r,
                      const std::function<Weights()>& make) {
  try {
    return make();
  } catch (const InputError& error) {
    const std::string message = error.what();
    throw InputError((message.starts_with("Q ") ? q : r) + message.substr(1));
  }
}

void check_integral(const LqgDesign& design, int inputs, int sensors) {
  const auto count = std::ssize(design.integral);
  for (const int output : design.integral) {
    require(output >= 0 && output < sensors,
            text("integral action names the output ", output, ", but they are 0 to ", sensors - 1));
    require(std::ranges::count(design.integral, output) == 1,
            text("integral action names the output ", output, " twice"));
  }
  require(count <= inputs, text("integral action on ", count,
                                " outputs needs as many inputs, but there are ", inputs));
  require(count <= design.order.value_or(count),
          text("the order counts the ", count, " integrators, so it must be at least that"));
  require(count > 0 || design.integral_weight.empty(),
          "the integral weight needs outputs with integral action");
}

Controller designed(const Equation& plant, const LqgDesign& design, Request request,
                    const Options& options) {
  require(design.order.value_or(1) > 0,
          text("the controller's order must be positive, not ", design.order.value_or(1)));
  check_plant(plant, options);
  const Problem problem = unweighted_problem(plant);
  const int inputs = problem.data().B.cols(), sensors = problem.data().Ct.cols();
  require(inputs > 0 && sensors > 0, "a controller needs an input and an output");
  check_integral(design, inputs, sensors);
  const QuietErrors quiet;
  ProblemData continuous = problem.data();
  continuous.axis = {};
  agree_on_errors(problem.comm(), [&] {
    continuous.weights = make_weights(sensors, inputs, Matrix(sensors, sensors), {}, {}, plant.D);
  });
  PlantBasis basis(continuous, plant.Bw, plant.Cz, options);

  const Matrix& direct = basis.feedthrough();
  const int outputs = direct.rows() - sensors, disturbances = direct.cols() - inputs;
  const int integrators = static_cast<int>(design.integral.size());
  agree_on_errors(problem.comm(), [&] {
    request.cost = make_weights(outputs, inputs, plant.Q, plant.R, plant.N,
                                copy(part(direct, sensors, 0, outputs, inputs)));
    request.noise = weights_named("the process noise", "the measurement noise", [&] {
      return make_weights(disturbances, sensors, design.process_noise, design.measurement_noise, {},
                          {});
    });
    const Matrix passed = tr(request.noise.input_scaling) *
                          part(direct, 0, inputs, sensors, disturbances) *
                          request.noise.output_factor;
    require(plant.sample_time == 0 || std::pow(norm(passed), 2) <= kEpsilon * plant.sample_time,
            "the constraints pass the white noise w straight to y, so a sample has no finite "
            "variance. Give a Bw that acts on the differential equations alone");
    if (integrators == 0) return;
    const Weights integral = weights_named("", "the integral weight", [&] {
      return make_weights(1, integrators, {}, design.integral_weight, {}, {});
    });
    request.integral_root = divide_triangular(identity(integrators), integral.input_scaling);
  });
  request.order = design.order;
  request.tolerance = design.tolerance;
  request.period = plant.sample_time;
  request.integral = design.integral;
  request.shared_ports =
      plant.Bw == nullptr && plant.Cz == nullptr && integrators == 0 && plant.sample_time == 0;
  request.rtol = options.rtol;
  return converged_controller(problem.comm(), basis, request);
}

}  // namespace

Controller lqg(const Equation& plant, const LqgDesign& design, const Options& options) {
  require(design.order.has_value() != design.tolerance.has_value(),
          "an LQG controller needs an order or a tolerance, and not both");
  require(design.tolerance.value_or(1) > 0,
          text("the controller's tolerance must be positive, not ", design.tolerance.value_or(1)));
  return designed(plant, design, {}, options);
}

Controller hinf(const Equation& plant, const HinfDesign& design, const Options& options) {
  const double gamma = design.gamma.value_or(1);
  require(gamma > 0 && gamma < kInfinity, text("gamma must be positive and finite, not ", gamma));
  require(plant.sample_time == 0, "an H-infinity controller is designed in continuous time only");
  Request request;
  request.hinf = true;
  request.gamma = design.gamma;
  return designed(plant,
                  {.order = design.order,
                   .process_noise = design.process_noise,
                   .measurement_noise = design.measurement_noise},
                  request, options);
}

}  // namespace pdre
