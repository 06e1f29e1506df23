// The module pdre._core: the C++ API for petsc4py objects, as pdre/_core.pyi declares it.
// What can be done in Python is done there, since this file is slow to compile.

#include "core/mpi.hpp"
#include "io/closed_loop_file.hpp"
#include "io/rescue.hpp"
#include "lqr/reference_table.hpp"
#include "python/module/binding.hpp"

namespace pdre {
namespace {

std::string first_text(py::handle wrapper, std::string text) {
  const MPI_Comm comm = to_comm(wrapper);
  const py::gil_scoped_release unlocked;
  int root = size_of(comm), length = static_cast<int>(text.size());
  if (length > 0) MPI_Comm_rank(comm, &root);
  MPI_Allreduce(MPI_IN_PLACE, &root, 1, MPI_INT, MPI_MIN, comm);
  if (root == size_of(comm)) return {};
  MPI_Bcast(&length, 1, MPI_INT, root, comm);
  text.resize(length);
  MPI_Bcast(text.data(), length, MPI_CHAR, root, comm);
  return text;
}

std::vector<std::string> unused_options() {
  PetscInt count = 0;
  char **names = nullptr, **values = nullptr;
  if (PetscOptionsLeftGet(nullptr, &count, &names, &values) != 0) return {};
  std::vector<std::string> unused(names, names + count);
  static_cast<void>(PetscOptionsLeftRestore(nullptr, &count, &names, &values));
  return unused;
}

py::object result_contents(const Solution& solution, py::handle wrapper, const ClosedLoop* loop,
                           double most_bytes) {
  const auto make = [&] {
    const bool refuted = loop != nullptr && is_refuted(solution.data(), loop->contradiction);
    return result_archive(solution.data(),
                          loop != nullptr ? closed_loop_arrays(*loop) : std::vector<NamedArray>(),
                          refuted ? loop->contradiction : "");
  };
  return archive_contents(to_comm(wrapper), make, most_bytes);
}

void define_solving(py::module_& module) {
  py::class_<Solution>(module, "Solution")
      .def("stopped", [](const Solution& self) { return self.reason() == Reason::stopped; })
      .def("contents", result_contents)
      .def("write", [](const Solution& self, py::handle comm, const std::string& path,
                       const ClosedLoop* loop) {
        const auto write = [&](const std::string& to) {
          loop != nullptr ? write_result(self, *loop, to) : write_result(self, to);
        };
        const MPI_Comm ranks = to_comm(comm);
        run(ranks, [&] { write_or_rescue(ranks, path, write); });
      });
  py::class_<Problem>(module, "Problem")
      .def(py::init([](py::handle comm, const py::dict& fields) {
        const Equation equation = to_equation(fields);
        return computed(to_comm(comm), [&] { return Problem(equation); });
      }))
      .def("solve", [](const Problem& self, py::handle stop) {
        return computed(self.comm(), [&] { return solve(self, options_with(stop)); });
      });
  py::class_<Solver>(module, "Solver")
      .def(py::init([](const Problem& problem) {
        return computed(problem.comm(), [&] { return Solver(problem); });
      }))
      .def("is_current",
           [](const Solver& self, py::handle comm) {
             return computed(to_comm(comm), [&] { return self.is_current(); });
           })
      .def("solve", [](Solver& self, py::handle comm, const py::dict& fields, py::handle stop) {
        const Equation now = to_equation(fields);
        const Changes changes{.final_time = now.final_time,
                              .Q = now.Q,
                              .R = now.R,
                              .N = now.N,
                              .B = now.B,
                              .gamma = now.gamma,
                              .A = now.A,
                              .A_samples = now.A_samples};
        return computed(to_comm(comm), [&] { return self.solve(changes, options_with(stop)); });
      });
}

// The calls of a control loop run no user's code, and are too short to pay for a spare
// communicator.
void define_control(py::module_& module) {
  const py::class_<ClosedLoop> loop(module, "ClosedLoop");
  py::class_<Reference>(module, "Reference")
      .def(py::init([](py::handle table, int outputs, double final_time) {
        return computed(MPI_COMM_SELF, [&, values = to_matrix(table)] {
          return reference_from_table(values, outputs, final_time);
        });
      }));
  py::class_<Regulator>(module, "Regulator")
      .def(py::init([](const Solution& solution, const std::optional<Reference>& reference) {
        return computed(MPI_COMM_SELF,
                        [&] { return Regulator(solution, reference.value_or(Reference())); });
      }))
      .def("input",
           [](const Regulator& self, double tau, py::handle state) {
             return computed(MPI_COMM_SELF, [&, x = to_vec(state)] { return self.input(tau, x); });
           })
      .def("cost",
           [](const Regulator& self, py::handle state) {
             return computed(MPI_COMM_SELF, [&, x = to_vec(state)] { return self.cost(x); });
           })
      .def("simulate", [](const Regulator& self, const Problem& plant, py::handle state) {
        return computed(plant.comm(), [&, x = to_vec(state)] { return simulate(plant, self, x); });
      });
}

}  // namespace
}  // namespace pdre

PYBIND11_MODULE(_core, module) {
  pdre::load_petsc4py();
  if (PetscInitializeCalled == PETSC_FALSE) throw py::import_error("petsc4py has another PETSc");
  module.attr("petsc") = py::make_tuple(PETSC_VERSION_MAJOR, PETSC_VERSION_MINOR, sizeof(PetscInt));
  module.def("first_text", pdre::first_text);
  module.def("require_writable", [](py::handle wrapper, const std::string& path) {
    const MPI_Comm comm = pdre::to_comm(wrapper);
    pdre::run(comm, [&] { pdre::require_writable(comm, path); });
  });
  module.def("unused_options", pdre::unused_options);
  pdre::define_solving(module);
  pdre::define_control(module);
  pdre::define_estimates(module);
  pdre::define_controllers(module);
  pdre::define_searches(module);
  pdre::define_reduction(module);
}
