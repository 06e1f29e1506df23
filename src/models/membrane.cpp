#include "linalg/sparse_builder.hpp"
#include "models/assembly.hpp"

namespace pdre {

// The five-point stencil with lumped masses, and x numbered fastest. The sides differ, so that few
// frequencies coincide.
Model membrane_model(const Layout& layout, PetscInt grid) {
  constexpr double kWidth = 1.25, kMassDamping = 0.02, kStiffnessDamping = 0.004;
  const double h = 1 / (static_cast<double>(grid) + 1), area = kWidth * h * h;
  const Handle<Mat> mass = assemble_rows(layout, [&](PetscInt row, std::vector<RowEntry>& entries) {
    entries.push_back({row, area});
  });
  const Handle<Mat> stiffness =
      assemble_rows(layout, [&](PetscInt row, std::vector<RowEntry>& entries) {
        const PetscInt i = row % grid, j = row / grid;
        if (j > 0) entries.push_back({row - grid, -kWidth});
        if (i > 0) entries.push_back({row - 1, -1 / kWidth});
        entries.push_back({row, 2 * kWidth + 2 / kWidth});
        if (i < grid - 1) entries.push_back({row + 1, -1 / kWidth});
        if (j < grid - 1) entries.push_back({row + grid, -kWidth});
      });

  Model model;
  Equation& equation = model.equation;
  equation.M = model.keep(Handle<Mat>::share(mass));
  equation.K = model.keep(Handle<Mat>::share(stiffness));
  equation.damping =
      model.keep(combination({{kMassDamping, mass}, {kStiffnessDamping, stiffness}}));
  equation.B = model.keep(to_mat(patch_shares(layout, grid, kActuators)));
  equation.Ct = model.keep(to_mat(patch_shares(layout, grid, kSensors)));
  return model;
}

}  // namespace pdre
