#pragma once

// What the files of the module pdre._core share: conversions, and the running of collective work.

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <pdre/pdre.hpp>

#include "io/archive/archive.hpp"

namespace py = pybind11;

namespace pdre {

/// Must come before any conversion.
void load_petsc4py();

/// petsc4py keeps its reference. None is a null Mat, and an empty Matrix.
Mat to_mat(py::handle a);
Vec to_vec(py::handle x);
MPI_Comm to_comm(py::handle comm);
Matrix to_matrix(py::handle array);

/// It refers to the objects in `fields`, and a Solver goes on calling their functions.
Equation to_equation(const py::dict& fields);

py::object to_array(const Matrix& a);
/// The array takes over the values.
py::object to_array(std::vector<double>&& values, const Extents& shape);

/// Collective. Its arrays and attributes on every rank, or None if they are more than `most_bytes`.
py::object archive_contents(MPI_Comm comm, const std::function<Archive()>& make, double most_bytes);

template <class Value>
Value value_or(py::handle given, Value fallback) {
  return given.is_none() ? fallback : given.cast<Value>();
}

/// Those of the database. Python runs its signal handlers during the call of `stop`.
Options options_with(py::handle stop);

/// Runs collective work without the interpreter's lock, and raises the package's exceptions.
void run(MPI_Comm comm, const std::function<void()>& work);

template <class Compute>
auto computed(MPI_Comm comm, const Compute& compute) {
  std::optional<decltype(compute())> value;
  run(comm, [&] { value.emplace(compute()); });
  return std::move(*value);
}

void define_estimates(py::module_& module);
void define_controllers(py::module_& module);
void define_searches(py::module_& module);
void define_reduction(py::module_& module);

}  // namespace pdre
