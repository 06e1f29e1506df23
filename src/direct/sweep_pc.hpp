#pragma once

#include <petscpc.h>

#include <string>

namespace pdre {

/// The PC type of a complete factorization of an AIJ matrix by SuiteSparse, with triangular solves
/// that take a whole block in one pass. On several ranks it works by Substructures.
constexpr const char* kSweepPc = "sweep";

/// Makes the type known to PETSc. False if pdre was built without SuiteSparse.
bool register_sweep_pc();

/// The library that has factored for a PC of this type. Empty if none has.
std::string sweep_package(PC pc);

}  // namespace pdre
