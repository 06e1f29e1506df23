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

int dimensions_of(const std::string& name) {
  const std::vector<std::string> names{"heat1d", "convdiff2d", "convdiff3d"};
  const auto found = std::find(names.begin(), names.end(), name);
  if (found == names.end()) {
    throw InputError(text("-model needs one of ", joined(names, ", "), ", not '", name, "'"));
  }
  return static_cast<int>(found - names.begin()) + 1;
}

PetscInt checked_size(MPI_Comm comm, PetscInt grid, int dimensions, int z0_columns) {
  if (grid < 1) throw InputError(text("-model_grid must be at least 1, not ", grid));
  const double size = std::pow(static_cast<double>(grid), dimensions);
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
  if (on_any_rank(comm, bytes > machine_memory())) {
    throw InputError(formatted("%s, and the model alone would need %.0f GiB of memory on each rank",
                               subject.c_str(), bytes / (1 << 30)));
  }
  return static_cast<PetscInt>(std::llround(size));
}

}  // namespace

Model built_in_model(MPI_Comm comm, const ModelSettings& settings) {
  const int dimensions = dimensions_of(settings.name);
  const bool heat = dimensions == 1;
  const int z0_columns = settings.z0_columns >= 0 ? settings.z0_columns : heat ? 0 : 2;
  const Layout layout(comm, PETSC_DECIDE,
                      checked_size(comm, settings.grid, dimensions, z0_columns));

  const std::uint64_t seed = 3 * static_cast<std::uint64_t>(settings.seed);
  const Block inputs = random_block(layout, kInputs, seed);
  Model model =
      heat ? heat_model(inputs) : convection_diffusion_model(dimensions, settings.grid, inputs);
  model.equation.Ct = model.keep(to_mat(random_block(layout, kOutputs, seed + 1)));
  if (z0_columns > 0) {
    model.equation.Z0 = model.keep(to_mat(random_block(layout, z0_columns, seed + 2)));
  }
  return model;
}

}  // namespace pdre
