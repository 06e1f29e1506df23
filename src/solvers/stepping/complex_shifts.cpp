#include "solvers/stepping/complex_shifts.hpp"

#include "core/check.hpp"
#include "linalg/sparse.hpp"

namespace pdre::stepping {
namespace {

Mat matrix_of(const std::shared_ptr<Handle<Mat>>& handle) {
  return handle ? handle->get() : nullptr;
}

bool is_assembled(const PencilSource& source) {
  const Mat A = matrix_of(source.A), E = matrix_of(source.E);
  return !source.pencil && has_entries(A) && (E == nullptr || has_entries(E)) &&
         source.layout.size() < PETSC_MAX_INT / 2;
}

// Entries of a complex matrix, each as a real 2×2 block. Repeated ones add up.
struct Triplets {
  std::vector<PetscInt> rows, cols;
  std::vector<double> values;

  void add(PetscInt i, PetscInt j, std::complex<double> z) {
    rows.insert(rows.end(), {2 * i, 2 * i, 2 * i + 1, 2 * i + 1});
    cols.insert(cols.end(), {2 * j, 2 * j + 1, 2 * j, 2 * j + 1});
    values.insert(values.end(), {z.real(), -z.imag(), z.imag(), z.real()});
  }

  void add(Mat a, std::complex<double> factor, bool transposed) {
    const Handle<Mat> plain = as_aij(a);
    PetscInt first = 0, end = 0;
    check(MatGetOwnershipRange(plain, &first, &end));
    for (PetscInt i = first; i < end; ++i) {
      PetscInt count = 0;
      const PetscInt* j = nullptr;
      const PetscScalar* entry = nullptr;
      check(MatGetRow(plain, i, &count, &j, &entry));
      for (PetscInt k = 0; k < count; ++k) {
        add(transposed ? j[k] : i, transposed ? i : j[k], factor * entry[k]);
      }
      check(MatRestoreRow(plain, i, &count, &j, &entry));
    }
  }
};

Block halved(const Block& x, const Layout& layout, int part) {
  Block result(layout, x.cols());
  for (int j = 0; j < x.cols(); ++j) {
    for (int i = 0; i < layout.local_rows(); ++i) result.local(i, j) = x.local(2 * i + part, j);
  }
  return result;
}

}  // namespace

ComplexShifts::ComplexShifts(PencilSource source, const LinearSolverSettings& settings)
    : source_(std::move(source)),
      prefix_(settings.prefix),
      solvers_(settings.max_factorizations),
      available_(is_assembled(source_)) {
  if (!available_) return;
  const Layout& layout = source_.layout;
  doubled_layout_ = Layout(layout.comm(), 2 * layout.local_rows(), 2 * layout.size());
}

Handle<Mat> ComplexShifts::doubled_matrix(std::complex<double> sigma) const {
  Triplets entries;
  entries.add(matrix_of(source_.A), 1, !source_.flipped);
  const Mat E = matrix_of(source_.E);
  if (E != nullptr) entries.add(E, -sigma, !source_.flipped);
  for (int i = 0; i < source_.layout.local_rows(); ++i) {
    const PetscInt row = source_.layout.first_row() + i;
    entries.add(row, row, E != nullptr ? 0 : -sigma);
  }
  const PetscInt local = doubled_layout_.local_rows(), size = doubled_layout_.size();
  Handle<Mat> matrix;
  check(MatCreate(doubled_layout_.comm(), matrix.out()));
  check(MatSetSizes(matrix, local, local, size, size));
  check(MatSetType(matrix, MATAIJ));
  check(MatSetPreallocationCOO(matrix, std::ssize(entries.values), entries.rows.data(),
                               entries.cols.data()));
  check(MatSetValuesCOO(matrix, entries.values.data(), INSERT_VALUES));
  return matrix;
}

LinearSolver& ComplexShifts::solver_for(std::complex<double> sigma) {
  return solvers_.get(sigma, [&](const std::optional<LinearSolver>& /*spare*/) {
    const Handle<Mat> matrix = doubled_matrix(sigma);
    const bool large = fill_is_too_large(matrix, doubled_layout_);
    return LinearSolver(matrix, {.prefix = prefix_ + "dre_",
                                 .name = "A with a complex shift",
                                 .kind = large ? SolverKind::multigrid : SolverKind::direct});
  });
}

Block ComplexShifts::doubled(const Block& x, int part) const {
  Block result(doubled_layout_, x.cols());
  for (int j = 0; j < x.cols(); ++j) {
    for (int i = 0; i < x.local.rows(); ++i) result.local(2 * i + part, j) = x.local(i, j);
  }
  return result;
}

ComplexBlock ComplexShifts::apply_resolvent(const ClosedLoop& loop, std::complex<double> sigma,
                                            const Block& x) {
  LinearSolver& solver = solver_for(sigma);
  Block solution = solver.solve(doubled(loop.apply_et(x), 0));
  if (loop.gain().cols() > 0) {
    const auto both = [&](const Block& b) { return beside(doubled(b, 0), doubled(b, 1)); };
    solution =
        Woodbury(solver.solve(both(loop.gain())), both(loop.input())).correct(std::move(solution));
  }
  return {halved(solution, x.layout, 0), halved(solution, x.layout, 1)};
}

}  // namespace pdre::stepping
