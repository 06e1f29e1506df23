#include "python/module/binding.hpp"

namespace pdre {
namespace {

py::dict design_lqg(py::handle comm, const py::dict& fields, const py::dict& settings,
                    py::handle stop) {
  const Equation plant = to_equation(fields);
  const py::object get = settings.attr("get");
  const LqgDesign design{get("order").cast<std::optional<int>>(),
                         get("tolerance").cast<std::optional<double>>(),
                         to_matrix(get("process_noise")), to_matrix(get("measurement_noise"))};
  const Controller controller =
      computed(to_comm(comm), [&] { return lqg(plant, design, options_with(stop)); });
  py::dict parts;
  parts["a"] = to_array(controller.a);
  parts["b"] = to_array(controller.b);
  parts["c"] = to_array(controller.c);
  parts["d"] = to_array(controller.d);
  parts["characteristic_values"] = controller.characteristic_values;
  parts["truncation_error"] = controller.truncation_error;
  parts["error_estimate"] = controller.error_estimate;
  parts["notes"] = controller.notes;
  return parts;
}

}  // namespace

void define_controllers(py::module_& module) { module.def("lqg", design_lqg); }

}  // namespace pdre
