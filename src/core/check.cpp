#include "core/check.hpp"

#include <string>
#include <utility>

namespace pdre {
namespace {

// PETSc calls the handler once for each frame; the first call has the specific message.
std::string first_message;
bool out_of_memory = false;

PetscErrorCode remember_message(MPI_Comm, int, const char* function, const char*,
                                PetscErrorCode code, PetscErrorType type, const char* message,
                                void*) {
  if (type == PETSC_ERROR_INITIAL && message != nullptr) first_message = message;
  // The allocator of PETSc 3.18 gives its caller's line for the code, and its name for the message.
  if (type == PETSC_ERROR_INITIAL) {
    const std::string_view name = function != nullptr ? function : "";
    out_of_memory =
        code == PETSC_ERR_MEM || name == "PetscMallocAlign" || name == "PetscReallocAlign";
  }
  return code;
}

}  // namespace

void throw_petsc_failure(PetscErrorCode code) {
  std::string message = std::exchange(first_message, {});
  if (std::exchange(out_of_memory, false)) throw std::bad_alloc();
  const char* generic = nullptr;
  if (message.find_first_not_of(' ') == std::string::npos) {
    const bool known = PetscErrorMessage(code, &generic, nullptr) == 0 && generic != nullptr;
    message = known ? generic : "PETSc error " + std::to_string(code);
  }
  throw PetscFailure(message);
}

QuietErrors::QuietErrors() { check(PetscPushErrorHandler(remember_message, nullptr)); }

QuietErrors::~QuietErrors() { static_cast<void>(PetscPopErrorHandler()); }

}  // namespace pdre
