#include "linalg/shell.hpp"

#include "core/compat.hpp"

namespace pdre {
namespace {

using Multiply = std::function<void(Vec, Vec)>;

PetscErrorCode shell_multiply(Mat shell, Vec x, Vec y) {
  Multiply* multiply = nullptr;
  PetscCall(MatShellGetContext(shell, static_cast<void*>(&multiply)));
  try {
    (*multiply)(x, y);
  } catch (const std::exception& error) {
    SETERRQ(PETSC_COMM_SELF, PETSC_ERR_LIB, "%s", error.what());
  }
  return kPetscSuccess;
}

PetscErrorCode shell_destroy(Mat shell) {
  Multiply* multiply = nullptr;
  PetscCall(MatShellGetContext(shell, static_cast<void*>(&multiply)));
  delete multiply;
  return kPetscSuccess;
}

}  // namespace

Handle<Mat> make_shell(const Layout& layout, std::function<void(Vec, Vec)> multiply) {
  Handle<Mat> shell;
  check(MatCreateShell(layout.comm(), layout.local_rows(), layout.local_rows(), layout.size(),
                       layout.size(), new Multiply(std::move(multiply)), shell.out()));
  set_shell_operation(shell, MATOP_DESTROY, shell_destroy);
  set_shell_operation(shell, MATOP_MULT, shell_multiply);
  return shell;
}

}  // namespace pdre
