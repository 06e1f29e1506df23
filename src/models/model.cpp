#include "models/model.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "models/assembly.hpp"
#include "pdre/error.hpp"
#include "problem/capacity.hpp"
#include "problem/option_values.hpp"

namespace pdre {
namespace {

constexpr int kInputs = 2, kOutputs = 2;

struct Family {
  const char* name;
  int dimensions;
  int z0_columns;
  PetscInt least_grid = 1;
  /// Of A or K, and the states for each.
  double (*rows)(double grid, int dimensions) = [](double grid, int dimensions) {
    return std::pow(grid, dimensions);
  };
  int states_per_row = 1;
  Model (*make)(const Layout& layout, const ModelSettings& settings) = nullptr;
};

std::uint64_t seed_of(const ModelSettings& settings, int stream) {
  return 3 * static_cast<std::uint64_t>(settings.seed) + stream;
}

template <int kDimensions>
Model with_random_ports(const Layout& layout, const ModelSettings& settings) {
  const Block inputs = random_block(layout, kInputs, seed_of(settings, 0));
  Model model = kDimensions == 1 ? heat_model(inputs)
                                 : convection_diffusion_model(kDimensions, settings.grid, inputs);
  model.equation.Ct = model.keep(to_mat(random_block(layout, kOutputs, seed_of(settings, 1))));
  return model;
}

Family family_of(const std::string& name) {
  const std::vector<Family> families{
      {.name = "heat1d", .dimensions = 1, .z0_columns = 0, .make = with_random_ports<1>},
      {.name = "convdiff2d", .dimensions = 2, .z0_columns = 2, .make = with_random_ports<2>},
      {.name = "convdiff3d", .dimensions = 3, .z0_columns = 2, .make = with_random_ports<3>},
      {.name = "membrane",
       .dimensions = 2,
       .z0_columns = 0,
       .states_per_row = 2,
       .make = [](const Layout& layout,
                  const ModelSettings& settings) { return membrane_model(layout, settings.grid); }},
      {.name = "flow",
       .dimensions = 2,
       .z0_columns = 0,
       .least_grid = 2,
       .rows = [](double grid, int) { return grid * (3 * grid - 2); },
       .make = [](const Layout& layout,
                  const ModelSettings& settings) { return flow_model(layout, settings.grid); }},
      {.name = "wind",
       .dimensions = 2,
       .z0_columns = 0,
       .make = [](const Layout& layout, const ModelSettings& settings) {
         return wind_model(layout, settings.grid);
       }}};
  std::vector<std::string> names;
  for (const Family& family : families) {
    if (name == family.name) return family;
    names.emplace_back(family.name);
  }
  throw InputError(text("-model needs one of ", joined(names, ", "), ", not '", name, "'"));
}

// The number of states.
PetscInt checked_size(MPI_Comm comm, PetscInt grid, const Family& family, int z0_columns) {
  if (grid < family.least_grid)
    throw InputError(text("-model_grid must be at least ", family.least_grid, ", not ", grid));
  const int dimensions = family.dimensions;
  const double size = family.states_per_row * family.rows(static_cast<double>(grid), dimensions);
  const double rows = std::ceil(size / size_of(comm));
  const double nonzeros = rows * (2 * dimensions + 1);
  const auto largest = static_cast<double>(std::numeric_limits<PetscInt>::max());
  const std::string subject = formatted("-model_grid %ld gives %.3g states", long{grid}, size);
  if (size > largest || std::max(nonzeros, rows * z0_columns) > largest) {
    throw InputError(text(subject, ", too many for PETSc's ", 8 * sizeof(PetscInt),
                          "-bit indices on this number of ranks"));
  }
  // The blocks are held twice: by the Equation and by the Problem.
  const double bytes = nonzeros * (sizeof(double) + sizeof(PetscInt)) +
                       2 * rows * (1.0 * z0_columns + kInputs + kOutputs) * sizeof(double);
  require_memory(comm, bytes + least_solve_bytes(rows, nonzeros, 1.0 * z0_columns + kOutputs),
                 subject + ", whose solve");
  return static_cast<PetscInt>(std::llround(size));
}

}  // namespace

Model built_in_model(MPI_Comm comm, const ModelSettings& settings) {
  const Family family = family_of(settings.name);
  const int z0_columns = settings.z0_columns >= 0 ? settings.z0_columns : family.z0_columns;
  const PetscInt states = checked_size(comm, settings.grid, family, z0_columns);
  Model model = family.make({comm, PETSC_DECIDE, states / family.states_per_row}, settings);
  if (z0_columns > 0) {
    const Block z0 = random_block({comm, PETSC_DECIDE, states}, z0_columns, seed_of(settings, 2));
    model.equation.Z0 = model.keep(to_mat(z0));
  }
  return model;
}

}  // namespace pdre
