#include "operators/complex_solvers.hpp"

#include "core/check.hpp"
#include "core/machine.hpp"
#include "linalg/sparse.hpp"

namespace pdre {
namespace {

// The eigenvalues of σE − A lie between the real axis and σ. Turned to either side of that axis,
// they have a leading real part, without which the smoother of multigrid diverges. On a 3D grid it
// then takes 10 to 30 iterations for any σ.
std::complex<double> turn_for(std::complex<double> pole) {
  return std::polar(1.0, -std::arg(pole) / 2);
}

}  // namespace

ComplexSolvers::ComplexSolvers(Mat at, Mat et, SolverKind kind,
                               const LinearSolverSettings& settings)
    : at_(at),
      et_(et),
      layout_(Layout::of_rows(at)),
      doubled_(layout_.comm(), 2 * layout_.local_rows(), 2 * layout_.size()),
      settings_{.prefix = settings.prefix + "dre_",
                .name = "A with a complex shift",
                .rtol = settings.solve_rtol(),
                .kind = kind},
      solver_ranks_(settings.solver_ranks),
      solvers_(settings.max_factorizations) {}

// (σE − A)ᵀ times the turn, with each entry as a real 2×2 block. Repeated ones add up.
Handle<Mat> ComplexSolvers::doubled_matrix(std::complex<double> pole) const {
  std::vector<PetscInt> rows, cols;
  std::vector<double> values;
  const std::complex<double> turn = turn_for(pole);
  const auto add = [&](PetscInt i, PetscInt j, std::complex<double> z) {
    z *= turn;
    rows.insert(rows.end(), {2 * i, 2 * i, 2 * i + 1, 2 * i + 1});
    cols.insert(cols.end(), {2 * j, 2 * j + 1, 2 * j, 2 * j + 1});
    values.insert(values.end(), {z.real(), -z.imag(), z.imag(), z.real()});
  };
  for (PetscInt i = layout_.first_row(); i < layout_.first_row() + layout_.local_rows(); ++i) {
    for (const auto& [j, value] : row_of(at_, i)) add(i, j, -value);
    add(i, i, et_ != nullptr ? 0 : pole);
    if (et_ == nullptr) continue;
    for (const auto& [j, value] : row_of(et_, i)) add(i, j, pole * value);
  }
  const PetscInt local = doubled_.local_rows(), size = doubled_.size();
  Handle<Mat> matrix;
  check(MatCreate(doubled_.comm(), matrix.out()));
  check(MatSetSizes(matrix, local, local, size, size));
  // Multigrid must not mix real and imaginary parts.
  check(MatSetBlockSize(matrix, 2));
  check(MatSetType(matrix, MATAIJ));
  check(MatSetPreallocationCOO(matrix, std::ssize(values), rows.data(), cols.data()));
  check(MatSetValuesCOO(matrix, values.data(), INSERT_VALUES));
  return matrix;
}

ComplexBlock ComplexSolvers::solve(std::complex<double> pole, const Block& b) {
  for (;;) {
    try {
      return solve_once(pole, b);
    } catch (const OutOfMemory&) {
      if (!solvers_.stop_growing(1)) throw;
    }
  }
}

ComplexBlock ComplexSolvers::solve_once(std::complex<double> pole, const Block& b) {
  LinearSolver& solver = solvers_.get(pole, [&](std::optional<LinearSolver> spare) {
    spare.reset();
    const Handle<Mat> matrix = doubled_matrix(pole);
    if (!placer_) placer_.emplace(matrix, settings_);
    PlacementRequest request{.columns = {b.cols()}, .group_size = solver_ranks_};
    for (const LinearSolver* other : solvers_.kept_after(1))
      request.idle.push_back(other->placement());
    return LinearSolver(matrix, settings_, (*placer_)(matrix, request).front());
  });
  const std::complex<double> turn = turn_for(pole);
  Block x(doubled_, b.cols());
  for (int j = 0; j < b.cols(); ++j) {
    for (int i = 0; i < b.local.rows(); ++i) {
      x.local(2 * i, j) = -turn.real() * b.local(i, j);
      x.local(2 * i + 1, j) = -turn.imag() * b.local(i, j);
    }
  }
  try {
    x = solver.solve(x);
  } catch (const Error&) {
    solvers_.erase(pole);
    throw;
  }
  description_ = solver.description();
  ComplexBlock result{b, b};
  for (int j = 0; j < b.cols(); ++j) {
    for (int i = 0; i < b.local.rows(); ++i) {
      result.real.local(i, j) = x.local(2 * i, j);
      result.imaginary.local(i, j) = x.local(2 * i + 1, j);
    }
  }
  return result;
}

}  // namespace pdre
