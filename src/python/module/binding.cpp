#include "python/module/binding.hpp"

#include <petsc4py/petsc4py.h>

#include <chrono>
#include <cstdio>
#include <thread>

#include "core/mpi.hpp"
#include "core/threads.hpp"

namespace pdre {
namespace {

// petsc4py keeps its reference. It raises a TypeError for an object of another class.
template <class Object>
Object borrowed(Object (*get)(PyObject*), py::handle wrapper) {
  const Object object = get(wrapper.ptr());
  if (PyErr_Occurred() != nullptr) throw py::error_already_set();
  return object;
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

MatrixSamples to_samples(py::handle parts) {
  if (parts.is_none()) return {};
  MatrixSamples samples{parts["times"].cast<std::vector<double>>()};
  for (const py::handle matrix : parts["matrices"]) samples.matrices.push_back(to_mat(matrix));
  return samples;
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

}  // namespace

void load_petsc4py() {
  if (import_petsc4py() != 0) throw py::error_already_set();
}

Mat to_mat(py::handle a) { return a.is_none() ? nullptr : borrowed(PyPetscMat_Get, a); }
Vec to_vec(py::handle x) { return borrowed(PyPetscVec_Get, x); }
MPI_Comm to_comm(py::handle comm) { return borrowed(PyPetscComm_Get, comm); }

Matrix to_matrix(py::handle array) {
  if (array.is_none()) return {};
  const auto [rows, cols] = array.attr("shape").cast<std::pair<int, int>>();
  return {rows, cols, array.attr("ravel")("F").attr("tolist")().cast<std::vector<double>>()};
}

py::object to_array(const Matrix& a) {
  return py::array_t<double, py::array::f_style>({a.rows(), a.cols()}, a.data());
}

py::object to_array(std::vector<double>&& values, const Extents& shape) {
  const auto* owned = new std::vector(std::move(values));
  const py::capsule owner(owned,
                          [](void* held) { delete static_cast<std::vector<double>*>(held); });
  return py::array_t<double>(shape, owned->data(), owner);
}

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
          .C_terms = to_terms(get("C_terms")),
          .Bw = to_mat(get("Bw")),
          .Cz = to_mat(get("Cz")),
          .gamma = value_or(get("gamma"), 0.0),
          .initial_covariance = to_state_weight(get("initial_covariance")),
          .A_samples = to_samples(get("A_samples")),
          .K_terms = to_terms(get("K_terms")),
          .damping_terms = to_terms(get("damping_terms"))};
}

py::object archive_contents(MPI_Comm comm, const std::function<Archive()>& make,
                            double most_bytes) {
  auto contents = computed(comm, [&]() -> std::optional<Archive::Contents> {
    const Archive archive = make();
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

Options options_with(py::handle stop) {
  Options options = options_from_database();
  options.stop_requested = [stop] {
    const py::gil_scoped_acquire lock;
    return PyErr_Occurred() != nullptr || stop().cast<bool>();
  };
  return options;
}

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

}  // namespace pdre
