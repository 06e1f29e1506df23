// The module pdre._reduced: the library's small equation, as pdre/_reduced.pyi declares it. It
// links neither MPI nor PETSc, so reading a result loads neither.

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <functional>

#include "core/threads.hpp"
#include "dense/factor.hpp"
#include "reduced/dynamics.hpp"
#include "reduced/flow.hpp"
#include "reduced/sensitivity.hpp"

namespace py = pybind11;

namespace pdre {
namespace {

using ByColumns = py::array_t<double, py::array::f_style | py::array::forcecast>;
using ByRows = py::array_t<double, py::array::c_style | py::array::forcecast>;

std::vector<double> entries(const auto& array) {
  return {array.data(), array.data() + array.size()};
}

Matrix to_matrix(const ByColumns& a) {
  return {static_cast<int>(a.shape(0)), static_cast<int>(a.shape(1)), entries(a)};
}

ByColumns to_array(const Matrix& a) { return ByColumns({a.rows(), a.cols()}, a.data()); }

ReducedEquation to_equation(const py::dict& parts) {
  const auto matrix = [&](const std::string& name) {
    return to_matrix(parts[name.c_str()].cast<ByColumns>());
  };
  const auto variation = [&](const std::string& name) -> Variation {
    if (!parts.contains(name + "/terms")) return {};
    const auto values = parts[(name + "/values").c_str()].cast<ByRows>();
    return {matrix(name + "/terms"),
            {static_cast<int>(values.shape(2)), static_cast<int>(values.shape(1)) - 1,
             entries(parts[(name + "/ends").c_str()].cast<ByRows>()), entries(values)}};
  };
  return {matrix("A"),
          matrix("B"),
          matrix("C"),
          matrix("Z0"),
          matrix("direct"),
          variation("A_terms"),
          variation("B_terms"),
          variation("C_terms"),
          variation("direct_terms"),
          parts.contains("graded_about") ? matrix("graded_about")(0, 0) : kInfinity,
          {},
          parts.contains("disturbance") ? matrix("disturbance") : Matrix()};
}

// The small equation of a result, with the Dynamics that solved it.
class Evaluator {
 public:
  Evaluator(const py::dict& parts, bool discrete, double period, bool filter, double step_rtol)
      : equation_(to_equation(parts)),
        hints_{.step_rtol = step_rtol,
               .tabulates = false,
               .known = {{"ends", as_row(entries(parts["ends"].cast<ByRows>()))}}},
        dynamics_(finite_dynamics({discrete, period}, filter, equation_)) {}

  ByColumns y(double t, const ByColumns& compression) const {
    const Matrix p = to_matrix(compression);
    return each({t}, [&](const Value& value) { return value.in_basis(p).whole(); }).front();
  }

  std::vector<ByColumns> gains(const std::vector<double>& times) const {
    return each(times, [](const Value& value) { return copy(tr(value.gain.value().value)); });
  }

 private:
  std::vector<ByColumns> each(const std::vector<double>& times,
                              const std::function<Matrix(const Value&)>& part) const {
    const BlasThreadLimit limit;
    const auto integration = dynamics_->integrate(equation_, times, hints_);
    std::vector<ByColumns> found;
    while (found.size() < times.size()) {
      if (PyErr_CheckSignals() != 0) throw py::error_already_set();
      if (const auto value = integration->advance()) found.push_back(to_array(part(*value)));
    }
    return found;
  }

  ReducedEquation equation_;
  IntegrationHints hints_;
  std::unique_ptr<Dynamics> dynamics_;
};

std::unique_ptr<Flow> make_flow(const py::dict& parts, double horizon) {
  // The nodes of a gain table are an eighth of a panel apart, and shorter steps would not be kept.
  constexpr int kExtraHalvings = 3;
  const BlasThreadLimit limit;
  auto flow = std::make_unique<Flow>(to_equation(parts), horizon, Truncation::careful,
                                     /*any_duration=*/true, kExtraHalvings);
  flow->limit_strides(horizon);
  return flow;
}

}  // namespace
}  // namespace pdre

PYBIND11_MODULE(_reduced, module) {
  using namespace pdre;
  py::register_local_exception<Breakdown>(module, "Breakdown", PyExc_OverflowError);
  py::class_<Evaluator>(module, "Evaluator")
      .def(py::init<const py::dict&, bool, double, bool, double>())
      .def("Y", &Evaluator::y)
      .def("gains", &Evaluator::gains);
  module.def("input_sensitivity", [](const py::dict& parts, double horizon, const ByColumns& last,
                                     const ByColumns& x0) {
    const BlasThreadLimit limit;
    return to_array(input_sensitivity(to_equation(parts), horizon, to_matrix(last), to_matrix(x0)));
  });
  py::class_<Flow>(module, "Flow")
      .def(py::init(&make_flow))
      .def("advance",
           [](Flow& self, const ByColumns& z, double duration) {
             const BlasThreadLimit limit;
             return to_array(self.advance_by(to_matrix(z), duration));
           })
      .def("reached_within", [](Flow& self, double duration) -> std::optional<ByColumns> {
        const BlasThreadLimit limit;
        const Matrix* states = self.reached_within(duration);
        return states != nullptr ? std::optional(to_array(*states)) : std::nullopt;
      });
}
