#pragma once

#include <functional>
#include <vector>

#include "linalg/block.hpp"
#include "models/model.hpp"

namespace pdre {

struct RowEntry {
  PetscInt column;
  double value;
};
/// Appends the entries of one row, by ascending column.
using RowRule = std::function<void(PetscInt row, std::vector<RowEntry>& entries)>;

/// Collective. A square AIJ matrix of which each rank computes its own rows.
Handle<Mat> assemble_rows(const Layout& layout, const RowRule& rule);

// These are collective, and set A or the pencil, and B.

/// Δu − 10xy ∂u/∂x + exp(x²y) ∂u/∂y + 20y u on the unit square or cube, zero on the boundary.
Model convection_diffusion_model(int dimensions, PetscInt grid, const Block& B);
/// One semi-implicit Euler step of the heat equation, as a Pencil. F is the load of the inputs.
Model heat_model(const Block& F);

}  // namespace pdre
