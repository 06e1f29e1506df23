#include "core/check.hpp"

#include <string>
#include <utility>

namespace pdre {
namespace {

// PETSc calls the handler once for each frame; the first call has the specific message.
std::string first_message;

PetscErrorCode remember_message(MPI_Comm, int, const char*, const char*, PetscErrorCode code,
                                PetscErrorType type, const char* message, void*) {
  if (type == PETSC_ERROR_INITIAL && message != nullptr) first_message = message;
  return code;
}

}  // namespace

void throw_petsc_failure(PetscErrorCode code) {
  std::string message = std::exchange(first_message, {});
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
