#pragma once

#include <petscsys.h>

#include <stdexcept>

#include "pdre/error.hpp"
#include "pdre/handle.hpp"

namespace pdre {

/// A PETSc call failed, perhaps on this rank alone.
class PetscFailure : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

[[noreturn]] void throw_petsc_failure(PetscErrorCode code);

inline void check(PetscErrorCode code) {
  if (code != 0) throw_petsc_failure(code);
}

/// While one lives PETSc prints no traceback; the message still reaches the PetscFailure.
class QuietErrors {
 public:
  QuietErrors();
  ~QuietErrors();
  QuietErrors(const QuietErrors&) = delete;
  QuietErrors& operator=(const QuietErrors&) = delete;
};

template <class Object>
PetscObject as_object(Object object) {
  return reinterpret_cast<PetscObject>(object);
}

template <class Object>
PetscObject as_object(const Handle<Object>& handle) {
  return as_object(handle.get());
}

}  // namespace pdre
