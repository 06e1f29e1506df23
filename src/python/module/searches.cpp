#include "python/module/binding.hpp"

namespace pdre {

void define_searches(py::module_& module) {
  module.def("least_gamma", [](py::handle comm, const py::dict& fields, const py::dict& /*design*/,
                               py::handle stop) {
    const Equation game = to_equation(fields);
    return computed(to_comm(comm), [&] { return least_gamma(game, options_with(stop)); });
  });
  module.def("place",
             [](py::handle comm, const py::dict& fields, const py::dict& design, py::handle stop) {
               const Equation plant = to_equation(fields);
               const int count = design["count"].cast<int>();
               const Placement found =
                   computed(to_comm(comm), [&] { return place(plant, count, options_with(stop)); });
               return py::make_tuple(found.chosen, found.cost, found.proved_best,
                                     found.error_estimate, found.notes);
             });
}

}  // namespace pdre
