#pragma once

#include <functional>

#include "linalg/layout.hpp"

namespace pdre {

/// Collective. A square MatShell whose MatMult calls `multiply(x, y)` and which owns that function.
/// An exception in it becomes a PETSc error.
Handle<Mat> make_shell(const Layout& layout, std::function<void(Vec, Vec)> multiply);

}  // namespace pdre
