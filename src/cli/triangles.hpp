#pragma once

// Finite-element codes export one triangle of a symmetric matrix, often with no mark of that.

#include <optional>

#include "pdre/problem.hpp"

namespace pdre {

/// What -triangles says that a triangular matrix in a file stands for.
enum class Triangles { general, symmetric };
std::optional<Triangles> chosen_triangles();

/// Collective. Whether all entries off the diagonal lie on one side of it, and there are some.
bool is_triangle(Mat aij);

/// Collective. Throws InputError if the matrices look like halves of symmetric ones.
void refuse_triangles(const Equation& equation);

}  // namespace pdre
