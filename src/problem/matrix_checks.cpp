#include "problem/matrix_checks.hpp"

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "core/text.hpp"
#include "linalg/sparse.hpp"
#include "pdre/error.hpp"

namespace pdre {
namespace {

void require_finite(const char* name, const Block& x) {
  if (on_any_rank(x.comm(), !all_finite(x.local))) {
    throw InputError(text(name, " contains NaN or Inf"));
  }
}

}  // namespace

void require_usable(const char* name, Mat a, MPI_Comm comm) {
  int comparison = MPI_UNEQUAL;
  MPI_Comm_compare(PetscObjectComm(as_object(a)), comm, &comparison);
  if (comparison != MPI_IDENT && comparison != MPI_CONGRUENT) {
    throw InputError(text(name, " lives on another communicator than A"));
  }
  PetscBool assembled = PETSC_FALSE;
  check(MatAssembled(a, &assembled));
  if (on_any_rank(comm, assembled == PETSC_FALSE)) {
    throw InputError(text(name, " is not assembled: call MatAssemblyBegin and MatAssemblyEnd"));
  }
}

void require_shape(const char* name, Mat a, PetscInt rows, PetscInt cols) {
  PetscInt m = 0, n = 0;
  check(MatGetSize(a, &m, &n));
  const auto fits = [&](PetscInt height, PetscInt width) {
    return (rows == kAnySize || height == rows) && (cols == kAnySize || width == cols);
  };
  if (fits(m, n)) return;
  const std::string wanted = rows == kAnySize   ? text("have ", cols, " columns")
                             : cols == kAnySize ? text("have ", rows, " rows")
                                                : text("be ", rows, " x ", cols);
  throw InputError(text(name, " is ", m, " x ", n, " but must ", wanted,
                        fits(n, m) ? "; its transpose would fit" : ""));
}

std::shared_ptr<Handle<Mat>> checked_square(const char* name, Mat a, const Layout& layout) {
  require_usable(name, a, layout.comm());
  require_shape(name, a, layout.size(), layout.size());
  PetscInt rows = 0, cols = 0;
  check(MatGetLocalSize(a, &rows, &cols));
  if (on_any_rank(layout.comm(), rows != layout.local_rows() || cols != rows)) {
    throw InputError(
        text(name, " must have its rows and columns split over the ranks like A's rows"));
  }
  if (has_entries(a)) require_finite(name, product(a, random_block(layout, 1, 0)));
  return std::make_shared<Handle<Mat>>(Handle<Mat>::share(a));
}

Block checked_block(const char* name, Mat a, const Layout& layout, bool transposed) {
  if (a == nullptr) return {layout, 0};
  require_usable(name, a, layout.comm());
  require_shape(name, a, transposed ? kAnySize : layout.size(),
                transposed ? layout.size() : kAnySize);
  Block result = to_block(a, layout, transposed);
  require_finite(name, result);
  return result;
}

}  // namespace pdre
