#pragma once

#include <petscpc.h>

#include <string>

namespace pdre {

/// The PC type of a complete factorization of an AIJ matrix, with triangular solves
/// that take a whole block in one pass. On several ranks it works by Substructures.
constexpr const char* kSweepPc = "sweep";

/// Makes the type known to PETSc. False if pdre was built without SuiteSparse.
bool register_sweep_pc();

/// How a PC of this type has factored: PCCHOLESKY or PCLU. Empty if it has not.
std::string sweep_package(PC pc);

}  // namespace pdre
