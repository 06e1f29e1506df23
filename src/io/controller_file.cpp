#include "io/controller_file.hpp"

#include "dense/algebra.hpp"

namespace pdre {

MatVariables variables_of(const Controller& controller) {
  const auto number = [](double value) { return Matrix{{value}}; };
  return {{"a", controller.a},
          {"b", controller.b},
          {"c", controller.c},
          {"d", controller.d},
          {"characteristic_values", copy(tr(as_row(controller.characteristic_values)))},
          {"truncation_error", number(controller.truncation_error)},
          {"error_estimate", number(controller.error_estimate)},
          {"sample_time", number(controller.sample_time)},
          {"cost", number(controller.cost)},
          {"optimal_cost", number(controller.optimal_cost)},
          {"open_loop_cost", number(controller.open_loop_cost)},
          {"modulus_margin", number(controller.modulus_margin)},
          {"gain_margin", Matrix{{controller.gain_margin[0], controller.gain_margin[1]}}},
          {"phase_margin", number(controller.phase_margin)},
          {"gamma", number(controller.gamma)},
          {"least_gamma", number(controller.least_gamma)},
          {"plant_a", controller.plant.a},
          {"plant_b", controller.plant.b},
          {"plant_c", controller.plant.c},
          {"plant_d", controller.plant.d}};
}

}  // namespace pdre
