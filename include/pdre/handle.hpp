#pragma once

#include <petscsys.h>

#include <utility>

namespace pdre {

/// Owns one reference to a PETSc or SLEPc object, and converts to the raw `Mat`, `Vec`, ...
/// It may outlive PetscFinalize. Giving up the last reference is collective.
template <class Object>
class Handle {
 public:
  Handle() = default;
  Handle(Handle&& other) noexcept : object_(std::exchange(other.object_, nullptr)) {}
  Handle& operator=(Handle&& other) noexcept {
    std::swap(object_, other.object_);
    return *this;
  }
  Handle(const Handle&) = delete;
  Handle& operator=(const Handle&) = delete;
  ~Handle() { reset(); }

  /// One more reference to an object that somebody else created. Null stays null.
  static Handle share(Object object) {
    Handle handle;
    if (object != nullptr && PetscObjectReference(reinterpret_cast<PetscObject>(object)) == 0) {
      handle.object_ = object;
    }
    return handle;
  }

  Object get() const { return object_; }
  operator Object() const { return object_; }

  /// The address for a function that creates an object: `MatCreate(comm, handle.out())`.
  Object* out() {
    reset();
    return &object_;
  }

  void reset() {
    auto object = reinterpret_cast<PetscObject>(std::exchange(object_, nullptr));
    PetscBool finalized = PETSC_TRUE;
    if (object != nullptr && PetscFinalized(&finalized) == 0 && finalized == PETSC_FALSE) {
      static_cast<void>(PetscObjectDestroy(&object));
    }
  }

 private:
  Object object_ = nullptr;
};

}  // namespace pdre
