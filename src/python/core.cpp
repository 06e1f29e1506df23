// The module pdre._core: the C++ API for petsc4py objects, as pdre/_core.pyi declares it.
// What can be done in Python is done there, since this file is slow to compile.

#include <petsc4py/petsc4py.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <chrono>
#include <cstdio>
#include <pdre/pdre.hpp>
#include <thread>

#include "core/mpi.hpp"
#include "core/threads.hpp"
#include "io/closed_loop_file.hpp"
#include "lqr/reference_table.hpp"

namespace py = pybind11;

namespace pdre {
namespace {

// petsc4py keeps its reference. It raises a TypeError for an object of another class.
template <class Object>
Object borrowed(Object (*get)(PyObject*), py::handle wrapper) {
  const Object object = get(wrapper.ptr());
  if (PyErr_Occurred() != nullptr) throw py::error_already_set();
  return object;
}

Mat to_mat(py::handle a) { return a.is_none() ? nullptr : borrowed(PyPetscMat_Get, a); }
Vec to_vec(py::handle x) { return borrowed(PyPetscVec_Get, x); }
MPI_Comm to_comm(py::handle comm) { return borrowed(PyPetscComm_Get, comm); }

Matrix to_matrix(py::handle array) {
  if (array.is_none()) return {};
  const auto [rows, cols] = array.attr("shape").cast<std::pair<int, int>>();
  return {rows, cols, array.attr("ravel")("F").attr("tolist")().cast<std::vector<double>>()};
}

template <class Value>
Value value_or(py::handle given, Value fallback) {
  return given.is_none() ? fallback : given.cast<Value>();
}

StateWeight to_state_weight(py::handle parts) {
  if (parts.is_none()) return {};
  const py::object get = parts.attr("get");
  return {to_mat(get("matrix")), value_or(get("identity"), 0.0), value_or(get("mass"), 0.0),
          value_or(get("energy"), 0.0)};
}

Terms to_terms(py::handle parts) {
  if (parts.is_none()) return {};
  const py::object get = parts.attr("get");
  Terms terms{.constants = value_or(get("constants"), std::vector<double>()),
              .table = to_matrix(get("table"))};
  for (const py::handle matrix : get("matrices")) terms.matrices.push_back(to_mat(matrix));
  if (!parts.contains("function")) return terms;
  terms.function = [parts](double tau) {
    const py::gil_scoped_acquire lock;
    try {
      return parts["function"](tau).cast<std::vector<double>>();
    } catch (py::error_already_set& error) {
      error.restore();  // The library would keep only its text.
      throw std::runtime_error("the function of the coefficients has failed");
    }
  };
  return terms;
}

// It refers to the objects in `fields`, and a Solver goes on calling their functions.
Equation to_equation(const py::dict& fields) {
  const py::object get = fields.attr("get");
  return {.A = to_mat(get("A")),
          .E = to_mat(get("E")),
          .B = to_mat(get("B")),
          .C = to_mat(get("C")),
          .Z0 = to_mat(get("Z0")),
          .X0 = to_mat(get("X0")),
          .Q = to_matrix(get("Q")),
          .R = to_matrix(get("R")),
          .N = to_matrix(get("N")),
          .D = to_matrix(get("D")),
          .final_time = value_or(get("final_time"), 1.0),
          .form = value_or(get("filter"), false) ? Form::filter : Form::control,
          .G = to_mat(get("G")),
          .M = to_mat(get("M")),
          .damping = to_mat(get("damping")),
          .K = to_mat(get("K")),
          .Cv = to_mat(get("Cv")),
          .state_weight = to_state_weight(get("state_weight")),
          .terminal_weight = to_state_weight(get("terminal_weight")),
          .discrete = value_or(get("discrete"), false),
          .sample_time = value_or(get("sample_time"), 0.0),
          .A_terms = to_terms(get("A_terms")),
          .B_terms = to_terms(get("B_terms")),
          .C_terms = to_terms(get("C_terms"))};
}

// Python runs its signal handlers during the call of `stop`.
Options options_with(py::handle stop) {
  Options options = options_from_database();
  options.stop_requested = [stop] {
    const py::gil_scoped_acquire lock;
    return PyErr_Occurred() != nullptr || stop().cast<bool>();
  };
  return options;
}

// Ranks that did not fail would wait for ever for one that has left the computation.
void abort_unless_all_fail(MPI_Comm comm, const char* cause) {
  constexpr std::chrono::seconds kLongestWait(10);
  const auto deadline = std::chrono::steady_clock::now() + kLongestWait;
  MPI_Request request = MPI_REQUEST_NULL;
  MPI_Ibarrier(comm, &request);
  for (int all = 0; std::chrono::steady_clock::now() < deadline;) {
    MPI_Test(&request, &all, MPI_STATUS_IGNORE);
    if (all != 0) return;
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  if (PyErr_Occurred() != nullptr) PyErr_Print();
  std::fprintf(stderr, "pdre: not all ranks have failed, so the job must end: %s\n", cause);
  MPI_Abort(comm, 1);
}

// The exception of a Python callback passes through PETSc as an error code, and is the true cause.
void set_error(const char* type, const char* message) {
  if (PyErr_Occurred() != nullptr) return;
  PyErr_SetString(py::module_::import("pdre._errors").attr(type).ptr(), message);
}

// Runs collective work without the interpreter's lock, and raises the package's exceptions.
void run(MPI_Comm comm, const std::function<void()>& work) {
  MPI_Comm spare = MPI_COMM_NULL;  // A failure can leave `comm` in the middle of an exchange.
  if (size_of(comm) > 1) MPI_Comm_dup(comm, &spare);
  std::optional<std::string> local_failure;
  try {
    const BlasThreadLimit limit;
    const py::gil_scoped_release unlocked;
    work();
  } catch (const InputError& error) {
    set_error("InputError", error.what());
  } catch (const Error& error) {
    set_error("SolveError", error.what());
  } catch (py::error_already_set& error) {
    local_failure = "an exception in Python";
    error.restore();
  } catch (const std::bad_alloc&) {
    set_error("SolveError", local_failure.emplace("out of memory").c_str());
  } catch (const std::exception& error) {
    set_error("SolveError", local_failure.emplace(error.what()).c_str());
  }
  if (spare != MPI_COMM_NULL) {
    if (local_failure) abort_unless_all_fail(spare, local_failure->c_str());
    MPI_Comm_free(&spare);
  }
  if (PyErr_Occurred() != nullptr) throw py::error_already_set();
}

template <class Compute>
auto computed(MPI_Comm comm, const Compute& compute) {
  std::optional<decltype(compute())> value;
  run(comm, [&] { value.emplace(compute()); });
  return std::move(*value);
}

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

// The array takes over the values.
py::object to_array(std::vector<double>&& values, const Extents& shape) {
  const auto* owned = new std::vector(std::move(values));
  const py::capsule owner(owned,
                          [](void* held) { delete static_cast<std::vector<double>*>(held); });
  return py::array_t<double>(shape, owned->data(), owner);
}

py::object result_contents(const Solution& solution, py::handle wrapper, const ClosedLoop* loop,
                           double most_bytes) {
  const MPI_Comm comm = to_comm(wrapper);
  auto contents = computed(comm, [&]() -> std::optional<Archive::Contents> {
    const bool refuted = loop != nullptr && is_refuted(solution.data(), loop->contradiction);
    const Archive archive = result_archive(
        solution.data(), loop != nullptr ? closed_loop_arrays(*loop) : std::vector<NamedArray>(),
        refuted ? loop->contradiction : "");
    if (agreed(comm, archive.estimated_bytes()) > most_bytes) return std::nullopt;
    return archive.contents();
  });
  if (!contents) return py::none();
  const py::dict arrays;
  for (auto& [path, shape, values, numbers] : contents->arrays) {
    const py::object array = to_array(std::move(values), shape);
    const bool whole = numbers == Archive::Numbers::whole;
    arrays[path.c_str() + 1] = whole ? array.attr("astype")("int64") : array;
  }
  for (const auto& [path, existing] : contents->links)
    arrays[path.c_str() + 1] = arrays[existing.c_str() + 1];
  py::list attributes;
  for (const auto& [object, name, value] : contents->attributes) {
    const auto* words = std::get_if<std::string>(&value);  // A file's name need not be UTF-8.
    attributes.append(py::make_tuple(
        object, name, words != nullptr ? py::object(py::bytes(*words)) : py::cast(value)));
  }
  return py::make_tuple(arrays, attributes);
}

py::dict design_lqg(py::handle comm, const py::dict& fields, const py::dict& settings,
                    py::handle stop) {
  const Equation plant = to_equation(fields);
  const py::object get = settings.attr("get");
  const LqgDesign design{get("order").cast<std::optional<int>>(),
                         get("tolerance").cast<std::optional<double>>(),
                         to_matrix(get("process_noise")), to_matrix(get("measurement_noise"))};
  const Controller controller =
      computed(to_comm(comm), [&] { return lqg(plant, design, options_with(stop)); });
  const auto from_matrix = [](const Matrix& a) {
    return py::array_t<double, py::array::f_style>({a.rows(), a.cols()}, a.data());
  };
  py::dict parts;
  parts["a"] = from_matrix(controller.a);
  parts["b"] = from_matrix(controller.b);
  parts["c"] = from_matrix(controller.c);
  parts["d"] = from_matrix(controller.d);
  parts["characteristic_values"] = controller.characteristic_values;
  parts["truncation_error"] = controller.truncation_error;
  parts["error_estimate"] = controller.error_estimate;
  parts["notes"] = controller.notes;
  return parts;
}

void define_solving(py::module_& module) {
  py::class_<Solution>(module, "Solution")
      .def("stopped", [](const Solution& self) { return self.reason() == Reason::stopped; })
      .def("contents", result_contents)
      .def("write", [](const Solution& self, py::handle comm, const std::string& path,
                       const ClosedLoop* loop) {
        run(to_comm(comm),
            [&] { loop != nullptr ? write_result(self, *loop, path) : write_result(self, path); });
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
        const Changes changes{.final_time = now.final_time, .Q = now.Q, .R = now.R, .N = now.N};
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
  if (import_petsc4py() != 0) throw py::error_already_set();
  if (PetscInitializeCalled == PETSC_FALSE) throw py::import_error("petsc4py has another PETSc");
  module.attr("petsc") = py::make_tuple(PETSC_VERSION_MAJOR, PETSC_VERSION_MINOR, sizeof(PetscInt));
  module.def("first_text", pdre::first_text);
  module.def("require_writable", [](py::handle wrapper, const std::string& path) {
    const MPI_Comm comm = pdre::to_comm(wrapper);
    pdre::run(comm, [&] { pdre::require_writable(comm, path); });
  });
  module.def("unused_options", pdre::unused_options);
  module.def("lqg", pdre::design_lqg);
  pdre::define_solving(module);
  pdre::define_control(module);
}
