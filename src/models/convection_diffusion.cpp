#include <array>
#include <cmath>

#include "models/assembly.hpp"

namespace pdre {

// Central differences, with x numbered fastest.
Model convection_diffusion_model(int dimensions, PetscInt grid, const Block& B) {
  const double h = 1 / (static_cast<double>(grid) + 1), diffusion = 1 / (h * h);
  const std::array<PetscInt, 3> stride{1, grid, grid * grid};
  const auto stencil = [&](PetscInt row, std::vector<RowEntry>& entries) {
    const std::array<PetscInt, 3> index{row % grid, row / grid % grid, row / stride[2]};
    const double x = (index[0] + 1) * h, y = (index[1] + 1) * h;
    const std::array<double, 3> drift{-10 * x * y, std::exp(x * x * y), 0};
    for (int d = dimensions - 1; d >= 0; --d) {
      if (index[d] > 0) entries.push_back({row - stride[d], diffusion - drift[d] / (2 * h)});
    }
    entries.push_back({row, 20 * y - 2 * dimensions * diffusion});
    for (int d = 0; d < dimensions; ++d) {
      if (index[d] < grid - 1) entries.push_back({row + stride[d], diffusion + drift[d] / (2 * h)});
    }
  };

  Model model;
  model.equation.A = model.keep(assemble_rows(B.layout, stencil));
  model.equation.B = model.keep(to_mat(B));
  return model;
}

}  // namespace pdre
