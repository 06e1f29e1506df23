#include "operators/complex_solvers.hpp"

#include "core/check.hpp"
#include "linalg/sparse.hpp"

namespace pdre {

ComplexSolvers::ComplexSolvers(Mat at, Mat et, const LinearSolverSettings& settings)
    : at_(at),
      et_(et),
      layout_(Layout::of_rows(at)),
      doubled_(layout_.comm(), 2 * layout_.local_rows(), 2 * layout_.size()),
      prefix_(settings.prefix),
      solvers_(settings.max_factorizations) {}

// (σE − A)ᵀ, with each entry as a real 2×2 block. Repeated ones add up.
Handle<Mat> ComplexSolvers::doubled_matrix(std::complex<double> pole) const {
  std::vector<PetscInt> rows, cols;
  std::vector<double> values;
  const auto add = [&](PetscInt i, PetscInt j, std::complex<double> z) {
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
  check(MatSetType(matrix, MATAIJ));
  check(MatSetPreallocationCOO(matrix, std::ssize(values), rows.data(), cols.data()));
  check(MatSetValuesCOO(matrix, values.data(), INSERT_VALUES));
  return matrix;
}

ComplexBlock ComplexSolvers::solve(std::complex<double> pole, const Block& b) {
  LinearSolver& solver = solvers_.get(pole, [&](const std::optional<LinearSolver>& /*spare*/) {
    const Handle<Mat> matrix = doubled_matrix(pole);
    const bool large = fill_is_too_large(matrix, doubled_);
    return LinearSolver(matrix, {.prefix = prefix_ + "dre_",
                                 .name = "A with a complex shift",
                                 .kind = large ? SolverKind::multigrid : SolverKind::direct});
  });
  Block x(doubled_, b.cols());
  for (int j = 0; j < b.cols(); ++j) {
    for (int i = 0; i < b.local.rows(); ++i) x.local(2 * i, j) = -b.local(i, j);
  }
  x = solver.solve(x);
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
