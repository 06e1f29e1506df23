#pragma once

// The one place that knows how PETSc and SLEPc versions differ.

#include <slepcbv.h>

#include "core/check.hpp"

#if defined(PETSC_USE_COMPLEX) || !defined(PETSC_USE_REAL_DOUBLE)
#error "pdre needs PETSc with real double-precision scalars"
#endif

namespace pdre {

/// What a callback returns to PETSc when all went well.
constexpr auto kPetscSuccess = static_cast<PetscErrorCode>(0);

/// The distance between the columns of a BV's local array.
inline PetscInt column_stride(BV bv) {
  PetscInt stride = 0;
#if SLEPC_VERSION_GE(3, 20, 0)
  check(BVGetLeadingDimension(bv, &stride));
#else
  check(BVGetSizes(bv, &stride, nullptr, nullptr));
#endif
  return stride;
}

/// MatShellSetOperation for a plainly typed function.
template <class Function>
void set_shell_operation(Mat shell, MatOperation operation, Function* function) {
#if PETSC_VERSION_GE(3, 24, 0)
  check(MatShellSetOperation(shell, operation, reinterpret_cast<PetscErrorCodeFn*>(function)));
#else
  check(MatShellSetOperation(shell, operation, reinterpret_cast<void (*)()>(function)));
#endif
}

}  // namespace pdre
