#include "linalg/shifted_solvers.hpp"

#include "core/check.hpp"
#include "core/profile.hpp"
#include "core/text.hpp"
#include "linalg/shell.hpp"
#include "linalg/sparse.hpp"

namespace pdre {

ShiftedSolvers::ShiftedSolvers(Mat at, Mat et, bool symmetric, LinearSolverSettings settings)
    : at_(Handle<Mat>::share(at)),
      et_(Handle<Mat>::share(et)),
      layout_(Layout::of_rows(at)),
      assembled_(has_entries(at) && (et == nullptr || has_entries(et))),
      symmetric_(symmetric),
      settings_(std::move(settings)),
      solvers_(settings_.max_factorizations) {}

std::vector<Block> ShiftedSolvers::solve(const std::vector<ShiftedSystem>& systems) {
  return solve_in_turn(systems, [&](double pole, const Block& b) {
    LinearSolver& solver = solvers_.get(
        pole, [&](std::optional<LinearSolver> spare) { return set_up(pole, std::move(spare)); });
    try {
      Block x = solver.solve(b);
      description_ = solver.description();
      scale(x.local, -1);
      return x;
    } catch (const SolveError&) {
      solvers_.erase(pole);
      throw;
    }
  });
}

// Solvers get (σE − A)ᵀ, which is the sign that is positive definite for a stable pencil.
LinearSolver ShiftedSolvers::set_up(double pole, std::optional<LinearSolver> spare) {
  const PhaseTimer timer(Phase::factor);
  std::string name = pole == 0 ? "A" : formatted("A - %.3g E", pole);
  if (assembled_ && spare) {
    check(MatZeroEntries(spare->matrix()));
    check(MatAXPY(spare->matrix(), -1, at_, SUBSET_NONZERO_PATTERN));
    check(MatAXPY(spare->matrix(), pole, assembled_et(), SUBSET_NONZERO_PATTERN));
    spare->refactor(std::move(name));
    return std::move(*spare);
  }
  const Handle<Mat> matrix = assembled_ ? assembled_matrix(pole) : implicit_matrix(pole);
  if (!kind_) {
    const bool large = assembled_ && fill_is_too_large(matrix, layout_);
    kind_ = large ? SolverKind::multigrid : SolverKind::direct;
  }
  return {matrix,
          {.prefix = settings_.prefix + "dre_",
           .name = std::move(name),
           .symmetric = symmetric_,
           .rtol = settings_.solve_rtol(),
           .kind = *kind_}};
}

Handle<Mat> ShiftedSolvers::assembled_et() const {
  return et_ != nullptr ? Handle<Mat>::share(et_) : sparse_identity(layout_);
}

Handle<Mat> ShiftedSolvers::assembled_matrix(double pole) const {
  Handle<Mat> matrix;
  check(MatDuplicate(assembled_et(), MAT_COPY_VALUES, matrix.out()));
  check(MatScale(matrix, pole));
  check(MatAXPY(matrix, -1, at_, DIFFERENT_NONZERO_PATTERN));
  check(MatSetOption(matrix, MAT_SPD, PETSC_FALSE));
  check(MatSetOption(matrix, MAT_SYMMETRIC, symmetric_ ? PETSC_TRUE : PETSC_FALSE));
  return matrix;
}

Handle<Mat> ShiftedSolvers::implicit_matrix(double pole) const {
  const auto work = std::make_shared<Handle<Vec>>();
  return make_shell(layout_, [at = at_.get(), et = et_.get(), pole, work](Vec x, Vec y) {
    if (et != nullptr) {
      if (*work == nullptr) check(VecDuplicate(x, work->out()));
      check(MatMult(et, x, *work));
    }
    check(MatMult(at, x, y));
    check(VecAXPBY(y, pole, -1, et != nullptr ? work->get() : x));
  });
}

}  // namespace pdre
