#pragma once

#include <vector>

#include "linalg/ghosted_rows.hpp"
#include "linalg/layout.hpp"

namespace pdre {

/// Collective. The interpolation from the next level of multigrid, or null if none would help.
/// `jacobi` is I − diagonal⁻¹ · matrix, which may be damped. A row takes only from those of its own
/// field, such as the real parts. `fields` names that of each row, and is left with those of the
/// next level.
Handle<Mat> coarsen(const GhostedRows& jacobi, const Layout& layout, std::vector<double>& fields);

}  // namespace pdre
