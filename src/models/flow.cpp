// The Oseen equations v' + (w·∇)v + ∇p = νΔv + f, div v = 0 in the unit square, with walls at rest
// and a wind w that turns about the centre. The grid is staggered (Harlow and Welch), and the
// states are the velocities in x, then those in y, then the pressures.

#include <array>

#include "linalg/sparse_builder.hpp"
#include "models/assembly.hpp"

namespace pdre {
namespace {

constexpr double kViscosity = 0.01;

std::array<double, 2> wind(double x, double y) {
  return {4 * x * (1 - x) * (2 * y - 1), -4 * y * (1 - y) * (2 * x - 1)};
}

// A velocity lies `along` cell widths from the wall in its direction, and in the row of cells
// `across`.
class StaggeredGrid {
 public:
  struct Face {
    int direction;
    PetscInt along, across;
  };

  explicit StaggeredGrid(PetscInt cells) : cells_(cells), faces_(cells * (cells - 1)) {}

  double h() const { return 1 / static_cast<double>(cells_); }
  PetscInt velocities() const { return 2 * faces_; }
  Face face(PetscInt row) const {
    return {static_cast<int>(row / faces_), row % (cells_ - 1) + 1, row % faces_ / (cells_ - 1)};
  }
  bool inside(const Face& f) const {
    return f.along > 0 && f.along < cells_ && f.across >= 0 && f.across < cells_;
  }
  PetscInt row(const Face& f) const {
    return f.direction * faces_ + f.across * (cells_ - 1) + f.along - 1;
  }
  /// Of the cell behind the face (0) or before it (1).
  PetscInt pressure(const Face& f, int side) const {
    const PetscInt along = f.along - 1 + side;
    return velocities() +
           (f.direction == 0 ? f.across * cells_ + along : along * cells_ + f.across);
  }
  Cell cell(const Face& f) const {
    const double along = static_cast<double>(f.along) * h(),
                 across = (static_cast<double>(f.across) + 0.5) * h();
    return f.direction == 0 ? Cell{along, across, h()} : Cell{across, along, h()};
  }

 private:
  PetscInt cells_, faces_;
};

// Central differences, times the area of a cell.
void add_momentum(SparseBuilder& a, const StaggeredGrid& grid, PetscInt row) {
  const StaggeredGrid::Face face = grid.face(row);
  const std::array<double, 2> w = wind(grid.cell(face).x, grid.cell(face).y);
  a.add(row, row, -4 * kViscosity);
  for (const int step : {-1, 1}) {
    const auto weight = [&](double speed) { return kViscosity - step * speed * grid.h() / 2; };
    const StaggeredGrid::Face next{face.direction, face.along + step, face.across},
        beside{face.direction, face.along, face.across + step};
    if (grid.inside(next)) a.add(row, grid.row(next), weight(w.at(face.direction)));
    // Beyond a wall stands the mirror image.
    const double sideways = weight(w.at(1 - face.direction));
    grid.inside(beside) ? a.add(row, grid.row(beside), sideways) : a.add(row, row, -sideways);
    const PetscInt pressure = grid.pressure(face, (step + 1) / 2);
    a.add(row, pressure, -step * grid.h());
    a.add(pressure, row, -step * grid.h());
  }
}

}  // namespace

Model flow_model(const Layout& layout, PetscInt cells) {
  const StaggeredGrid grid(cells);
  SparseBuilder a, e;
  Block forces(layout, 2), sensors(layout, 2);
  for (int k = 0; k < layout.local_rows() && layout.first_row() + k < grid.velocities(); ++k) {
    const PetscInt row = layout.first_row() + k;
    add_momentum(a, grid, row);
    e.add(row, row, grid.h() * grid.h());
    const StaggeredGrid::Face face = grid.face(row);
    forces.local(k, face.direction) = share_of(kActuators.at(face.direction), grid.cell(face));
    sensors.local(k, face.direction) = share_of(kSensors.at(face.direction), grid.cell(face));
  }

  Model model;
  model.equation.A = model.keep(a.matrix(layout));
  model.equation.E = model.keep(e.matrix(layout));
  model.equation.B = model.keep(to_mat(forces));
  model.equation.Ct = model.keep(to_mat(sensors));
  return model;
}

}  // namespace pdre
