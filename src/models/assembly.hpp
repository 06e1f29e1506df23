#pragma once

#include <array>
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

/// A square of side h, and a rectangle, in the unit square.
struct Cell {
  double x, y, h;
};
struct Patch {
  double left, right, bottom, top;
};
constexpr std::array<Patch, 2> kActuators{{{0.1, 0.3, 0.2, 0.45}, {0.6, 0.85, 0.65, 0.85}}};
constexpr std::array<Patch, 2> kSensors{{{0.55, 0.8, 0.15, 0.35}, {0.2, 0.45, 0.6, 0.8}}};
/// The fraction of the patch that lies in the cell.
double share_of(const Patch& patch, const Cell& cell);

/// The share of each patch in the cell around each of grid² inner nodes, with x numbered fastest.
Block patch_shares(const Layout& layout, PetscInt grid, const std::array<Patch, 2>& patches);

// These are collective. The inputs spread unit forces over the actuators, and the outputs are means
// over the sensors.

/// A damped membrane on grid² nodes, as a second-order model.
Model membrane_model(const Layout& layout, PetscInt grid);
/// An enclosed flow with its pressure on cells² cells, as a descriptor system of index 2.
Model flow_model(const Layout& layout, PetscInt cells);
/// Heat on grid² nodes in a wind that turns once in a unit of time.
Model wind_model(const Layout& layout, PetscInt grid);

// These are collective, and set A or the pencil, and B.

/// Δu − 10xy ∂u/∂x + exp(x²y) ∂u/∂y + 20y u on the unit square or cube, zero on the boundary.
Model convection_diffusion_model(int dimensions, PetscInt grid, const Block& B);
/// One semi-implicit Euler step of the heat equation, as a Pencil. F is the load of the inputs.
Model heat_model(const Block& F);

}  // namespace pdre
