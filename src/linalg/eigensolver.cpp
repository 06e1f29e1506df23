#include "linalg/eigensolver.hpp"

#include <slepceps.h>

#include <cmath>
#include <exception>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "linalg/shell.hpp"

namespace pdre {

// After PetscInitialize this only registers SLEPc with PETSc, and needs no SlepcFinalize.
void require_slepc() {
  PetscBool ready = PETSC_FALSE;
  check(SlepcInitialized(&ready));
  if (ready == PETSC_FALSE) check(SlepcInitializeNoArguments());
}

double dominant_ritz_value(const BlockMap& map, const Block& start, int steps) {
  std::exception_ptr failure;
  double unit = 0;  // The length of the first image, since SLEPc's norms may overflow.
  const Handle<Mat> shell = make_shell(start.layout, [&](Vec x, Vec y) {
    check(VecSet(y, 0));  // After a failure this ends the iteration.
    try {
      const Block image = map(to_block(x, start.layout));
      if (unit == 0) unit = agreed(start.comm(), norm(image));
      if (!std::isnormal(unit)) return;
      map_columns(image, [&](Vec column, Vec) { check(VecAXPY(y, 1 / unit, column)); });
    } catch (const Error&) {
      failure = std::current_exception();
    }
  });
  require_slepc();
  Handle<EPS> eps;
  check(EPSCreate(start.comm(), eps.out()));
  // EPSSolve looks for -eps_view and the like, which are meant for the user's own solvers.
  check(EPSSetOptionsPrefix(eps, "pdre_private_"));
  check(EPSSetOperators(eps, shell, nullptr));
  check(EPSSetDimensions(eps, 1, steps, PETSC_DEFAULT));
  check(EPSSetTolerances(eps, PETSC_MAX_REAL, 1));
  map_columns(start, [&](Vec column, Vec) {
    check(EPSSetInitialSpace(eps, 1, &column));
    check(EPSSolve(eps));
  });
  if (failure) std::rethrow_exception(failure);
  PetscInt found = 0;
  double real = 0, imaginary = 0;
  check(EPSGetConverged(eps, &found));
  if (found > 0) check(EPSGetEigenvalue(eps, 0, &real, &imaginary));
  return std::isnormal(unit) ? agreed(start.comm(), unit * std::hypot(real, imaginary)) : unit;
}

}  // namespace pdre
