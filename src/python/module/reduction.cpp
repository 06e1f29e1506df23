#include "linalg/block.hpp"
#include "python/module/binding.hpp"

namespace pdre {
namespace {

void add_system(const py::dict& parts, const std::string& prefix, const StateSpace& system) {
  for (const auto& [name, part] : {std::pair{"a", &system.a}, std::pair{"b", &system.b},
                                   std::pair{"c", &system.c}, std::pair{"d", &system.d}})
    parts[(prefix + name).c_str()] = to_array(*part);
}

py::dict reduce_plant(py::handle comm, const py::dict& fields, const py::dict& settings,
                      py::handle stop) {
  const Equation plant = to_equation(fields);
  const ReductionGoal goal{settings["order"].cast<std::optional<int>>(),
                           settings["tolerance"].cast<std::optional<double>>()};
  Matrix left, right;
  const Reduction reduction = computed(to_comm(comm), [&] {
    Reduction result = reduce(plant, goal, options_with(stop));
    const Layout layout = Layout::of_rows(result.left);
    left = to_block(std::exchange(result.left, {}), layout).local;
    right = to_block(std::exchange(result.right, {}), layout).local;
    return result;
  });
  py::dict parts;
  add_system(parts, "", reduction);
  add_system(parts, "plant_", reduction.plant);
  parts["left"] = to_array(left);
  parts["right"] = to_array(right);
  parts["hankel_values"] = reduction.hankel_values;
  parts["error_bound"] = reduction.error_bound;
  parts["solve_error"] = reduction.solve_error;
  parts["discrete"] = plant.discrete;
  parts["notes"] = reduction.notes;
  return parts;
}

}  // namespace

void define_reduction(py::module_& module) { module.def("reduce", reduce_plant); }

}  // namespace pdre
