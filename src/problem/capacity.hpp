#pragma once

#include "core/machine.hpp"
#include "linalg/layout.hpp"

namespace pdre {

/// Collective. How many columns a basis may have.
int columns_in_memory(const Layout& layout);

/// Collective. Throws InputError if a Series of `count` matrices of order `columns` cannot be kept
/// in rank 0's memory and scratch folder.
void require_room_for_series(MPI_Comm comm, double count, int columns);

}  // namespace pdre
