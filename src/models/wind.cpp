#include <cmath>
#include <numbers>

#include "models/assembly.hpp"

namespace pdre {

// u' = νΔu − w·∇u on the unit square, zero on the boundary, with w = (cos 2πτ, sin 2πτ). Central
// differences, with x numbered fastest.
Model wind_model(const Layout& layout, PetscInt grid) {
  constexpr double kDiffusivity = 0.05;
  const double h = 1 / (static_cast<double>(grid) + 1);
  Model model;
  const auto stencil = [&](double below, double left, double centre, double right, double above) {
    return model.keep(assemble_rows(layout, [&](PetscInt row, std::vector<RowEntry>& entries) {
      const PetscInt i = row % grid, j = row / grid;
      const auto add = [&](bool inside, PetscInt column, double value) {
        if (inside && value != 0) entries.push_back({column, value});
      };
      add(j > 0, row - grid, below);
      add(i > 0, row - 1, left);
      add(true, row, centre);
      add(i < grid - 1, row + 1, right);
      add(j < grid - 1, row + grid, above);
    }));
  };
  const double diffusion = kDiffusivity / (h * h), drift = 1 / (2 * h);
  Equation& equation = model.equation;
  equation.A = stencil(diffusion, diffusion, -4 * diffusion, diffusion, diffusion);
  equation.A_terms.matrices = {stencil(0, drift, 0, -drift, 0), stencil(drift, 0, 0, 0, -drift)};
  equation.A_terms.function = [](double tau) {
    return std::vector{std::cos(2 * std::numbers::pi * tau), std::sin(2 * std::numbers::pi * tau)};
  };
  Block sources = patch_shares(layout, grid, kActuators);
  scale(sources.local, 1 / (h * h));
  equation.B = model.keep(to_mat(sources));
  equation.Ct = model.keep(to_mat(patch_shares(layout, grid, kSensors)));
  return model;
}

}  // namespace pdre
