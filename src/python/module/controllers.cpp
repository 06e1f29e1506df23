#include "io/controller_file.hpp"
#include "python/module/binding.hpp"

namespace pdre {
namespace {

py::dict design_controller(py::handle comm, const py::dict& fields, const py::dict& settings,
                           py::handle stop) {
  const Equation plant = to_equation(fields);
  const py::object get = settings.attr("get");
  const LqgDesign design{get("lqg_order").cast<std::optional<int>>(),
                         get("lqg_tol").cast<std::optional<double>>(),
                         to_matrix(get("lqg_process_noise")),
                         to_matrix(get("lqg_measurement_noise")),
                         value_or(get("lqg_integral"), std::vector<int>()),
                         to_matrix(get("lqg_integral_weight"))};
  const bool worst_case = settings.contains("hinf");
  const HinfDesign bound{design.order, get("hinf_gamma").cast<std::optional<double>>(),
                         design.process_noise, design.measurement_noise};
  const Controller controller = computed(to_comm(comm), [&] {
    const Options options = options_with(stop);
    return worst_case ? hinf(plant, bound, options) : lqg(plant, design, options);
  });
  py::dict parts;
  for (const auto& [name, value] : variables_of(controller)) parts[name] = to_array(value);
  parts["notes"] = controller.notes;
  return parts;
}

}  // namespace

void define_controllers(py::module_& module) { module.def("controller", design_controller); }

}  // namespace pdre
