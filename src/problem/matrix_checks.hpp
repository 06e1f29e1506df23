#pragma once

// Checks of the matrices that a user gives. All are collective, and throw an InputError that begins
// with the name.

#include <memory>

#include "linalg/block.hpp"

namespace pdre {

constexpr PetscInt kAnySize = -1;

/// Assembled, and on this communicator.
void require_usable(const char* name, Mat a, MPI_Comm comm);
void require_shape(const char* name, Mat a, PetscInt rows, PetscInt cols);

std::shared_ptr<Handle<Mat>> checked_square(const char* name, Mat a, const Layout& layout);
/// The columns of a, or with `transposed` its rows. Null gives none.
Block checked_block(const char* name, Mat a, const Layout& layout, bool transposed = false);

}  // namespace pdre
