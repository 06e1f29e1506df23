#include "estimation/estimate_data.hpp"
#include "python/module/binding.hpp"

namespace pdre {
namespace {

Vec optional_vec(py::handle x) { return x.is_none() ? nullptr : to_vec(x); }

Estimate run_estimate(py::handle comm, const py::dict& fields, const py::dict& given,
                      py::handle stop) {
  const Equation plant = to_equation(fields);
  const py::object get = given.attr("get");
  const Recording recording{to_matrix(get("y")), to_matrix(get("u")), optional_vec(get("x0"))};
  const auto compute = get("smooth").cast<bool>() ? smoothed_estimate : estimate;
  return computed(to_comm(comm), [&] { return compute(plant, recording, options_with(stop)); });
}

// As Solution's, so that the package keeps both in one way.
void define_estimate(py::module_& module) {
  py::class_<Estimate>(module, "Estimate")
      .def(py::init(&run_estimate))
      .def("contents",
           [](const Estimate& self, py::handle comm, py::handle /*loop*/, double most_bytes) {
             return archive_contents(
                 to_comm(comm), [&] { return estimate_archive(self); }, most_bytes);
           })
      .def("write",
           [](const Estimate& self, py::handle comm, const std::string& path, py::handle /*loop*/) {
             run(to_comm(comm), [&] { write_estimate(self, path, {self.samples() - 1}); });
           });
}

void define_filter(py::module_& module) {
  using Values = std::vector<double>;
  py::class_<KalmanFilter>(module, "KalmanFilter")
      .def(py::init([](py::handle comm, const py::dict& fields, py::handle x0, py::handle stop) {
        const Equation plant = to_equation(fields);
        return computed(to_comm(comm), [&, x = optional_vec(x0)] {
          return KalmanFilter(plant, x, options_with(stop));
        });
      }))
      .def("step",
           [](KalmanFilter& self, py::handle comm, const Values& y, const Values& u) {
             return computed(to_comm(comm), [&] { return self.step(y, u); });
           })
      .def("hold", [](KalmanFilter& self, py::handle comm,
                      const Values& u) { run(to_comm(comm), [&] { self.hold(u); }); })
      .def("field",
           [](const KalmanFilter& self, py::handle comm, bool deviation, py::handle vector) {
             run(to_comm(comm),
                 [&, x = to_vec(vector)] { deviation ? self.deviation(x) : self.mean(x); });
           })
      .def("samples", &KalmanFilter::samples)
      .def("log_likelihood", &KalmanFilter::log_likelihood)
      .def("error_estimate", &KalmanFilter::error_estimate);
}

}  // namespace

void define_estimates(py::module_& module) {
  define_estimate(module);
  define_filter(module);
}

}  // namespace pdre
