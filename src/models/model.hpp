#pragma once

#include <string>

#include "pdre/handle.hpp"
#include "pdre/problem.hpp"

namespace pdre {

/// An Equation together with the ownership of the matrices that it points to.
struct Model {
  Equation equation;
  std::vector<Handle<Mat>> owned;

  /// Takes over a matrix: `model.equation.A = model.keep(std::move(a))`.
  Mat keep(Handle<Mat> matrix) { return owned.emplace_back(std::move(matrix)); }
};

struct ModelSettings {
  std::string name;  ///< convdiff2d, convdiff3d, heat1d, membrane, flow or wind.
  PetscInt grid = 30;
  int z0_columns = -1;  ///< Of the random Z0. Negative: the model's default.
  int seed = 0;
};

/// Collective. The same model on any number of ranks. Throws InputError.
Model built_in_model(MPI_Comm comm, const ModelSettings& settings);

}  // namespace pdre
