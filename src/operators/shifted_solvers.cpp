#include "operators/shifted_solvers.hpp"

#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "core/machine.hpp"
#include "core/mpi.hpp"
#include "core/profile.hpp"
#include "core/text.hpp"
#include "linalg/shell.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"

namespace pdre {
namespace {

bool has_full_diagonal(Mat a) {
  const Block diagonal = diagonal_of(a);
  const std::span entries(diagonal.local.data(), diagonal.local.size());
  return !on_any_rank(diagonal.comm(), std::ranges::count(entries, 0.0) > 0);
}

// Of those that have anything to solve.
std::vector<const ShiftedSystem*> first_of_each_pole(std::span<const ShiftedSystem> systems) {
  std::vector<const ShiftedSystem*> firsts;
  for (const ShiftedSystem& system : systems) {
    if (system.b.cols() > 0 && std::ranges::count(firsts, system.pole, &ShiftedSystem::pole) == 0)
      firsts.push_back(&system);
  }
  return firsts;
}

}  // namespace

ShiftedSolvers::ShiftedSolvers(Mat at, Mat et, bool symmetric, LinearSolverSettings settings,
                               Mat second)
    : at_(Handle<Mat>::share(at)),
      et_(Handle<Mat>::share(et)),
      second_(Handle<Mat>::share(second)),
      layout_(Layout::of_rows(at)),
      assembled_(has_entries(at) && (et == nullptr || has_entries(et))),
      symmetric_(symmetric),
      settings_(std::move(settings)),
      solvers_(settings_.max_factorizations),
      kind_(settings_.kind) {}

std::vector<Block> ShiftedSolvers::solve(const std::vector<ShiftedSystem>& systems) {
  std::vector<Block> solutions;
  for (std::span rest(systems); !rest.empty();) {
    const Systems some = rest.first(std::min(rest.size(), solvers_.capacity()));
    try {
      solve_side_by_side(some, solutions);
      rest = rest.subspan(some.size());
    } catch (const OutOfMemory&) {
      if (!solvers_.stop_growing(first_of_each_pole(some).size())) throw;
      solutions.resize(systems.size() - rest.size());
    }
  }
  return solutions;
}

void ShiftedSolvers::solve_side_by_side(Systems systems, std::vector<Block>& solutions) {
  const std::size_t held = solvers_.held();
  const std::vector<double> added = set_up(systems);
  const bool factors = !added.empty();
  // A rank that waits for another's factorization spends that time on factoring.
  const PhaseTimer timer(factors ? Phase::factor : Phase::solve);
  std::vector<LinearSolver*> solvers;
  std::vector<LinearSolver::Job> jobs(systems.size());
  for (const ShiftedSystem& system : systems) {
    solvers.push_back(system.b.cols() > 0 ? solvers_.find(system.pole) : nullptr);
  }
  const auto for_each_job = [&](const auto& step) {
    for (std::size_t k = 0; k < systems.size(); ++k) {
      if (solvers[k] != nullptr) step(*solvers[k], jobs[k], k);
    }
  };
  for_each_job([&](auto& solver, auto& job, auto k) { job = solver.start(systems[k].b); });
  for_each_job([&](auto& solver, auto& job, auto k) { solver.run(job, systems[k].rtol); });

  // Every solver that has failed must go, before the first failure is thrown.
  std::exception_ptr failure;
  std::vector<double> failed_poles;
  const LinearSolver* last = nullptr;
  const std::size_t first = solutions.size();
  solutions.resize(first + systems.size(), Block(layout_, 0));
  for_each_job([&](auto& solver, auto& job, auto k) {
    try {
      solutions[first + k] = solver.finish(std::move(job));
      scale(solutions[first + k].local, -sign_for(systems[k].pole));
      last = &solver;
      if (factors && symmetric_ && sign_for(systems[k].pole) > 0 && solver.definite())
        least_definite_pole_ = std::min(least_definite_pole_, systems[k].pole);
      return;
    } catch (const SingularShift& singular) {
      if (!failure) failure = std::make_exception_ptr(SingularPole(singular, systems[k].pole));
    } catch (const Error&) {
      if (!failure) failure = std::current_exception();
    }
    failed_poles.push_back(systems[k].pole);
  });
  if (last != nullptr && (factors || iterative_)) {
    description_ = last->description();
    iterative_ = last->iterative();
  }
  for (const double pole : failed_poles) solvers_.erase(pole);
  if (failure) std::rethrow_exception(failure);
  if (solvers_.held() <= held) return;

  // The solvers may have taken more than was estimated. Two blocks of the round exist already.
  double columns = 0;
  for (const ShiftedSystem& system : systems) columns += system.b.cols();
  const double existing = 2 * columns * layout_.local_rows() * sizeof(double);
  try {
    placer_->require_room(layout_, -existing, columns, solvers_.held());
  } catch (const OutOfMemory&) {
    for (const double pole : added) solvers_.erase(pole);
    throw;
  }
}

// Places the poles that have no solver yet, and returns them.
std::vector<double> ShiftedSolvers::set_up(Systems systems) {
  PlacementRequest request{.columns = {}, .group_size = settings_.solver_ranks};
  const std::vector<const ShiftedSystem*> busy = first_of_each_pole(systems);
  std::vector<double> added;
  for (const ShiftedSystem* system : busy) {
    if (solvers_.find(system->pole) != nullptr) continue;
    added.push_back(system->pole);
    request.columns.push_back(system->b.cols());
  }
  if (added.empty()) return added;

  const PhaseTimer timer(Phase::factor);
  std::vector<RankPlacement> placements;
  for (std::size_t k = 0; k < added.size(); ++k) {
    const double pole = added[k];
    const Handle<Mat> matrix = matrix_for(pole);
    const LinearSolver::Settings settings{
        .prefix = settings_.prefix + "dre_",
        .name = pole == 0 ? "A" : formatted("A %c %.3g E", pole < 0 ? '+' : '-', std::abs(pole)),
        .symmetric = symmetric_,
        .rtol = settings_.solve_rtol(),
        .kind = kind_for(matrix)};
    if (!placer_) placer_.emplace(matrix, settings);
    if (k == 0) placements = placements_for(matrix, request, busy.size());
    solvers_.get(pole, [&](std::optional<LinearSolver> spare) {
      if (!assembled_ || !spare || spare->placement() != placements[k]) {
        return LinearSolver(matrix, settings, placements[k]);
      }
      spare->replace(matrix, settings.name);
      return std::move(*spare);
    });
  }
  solvers_.drop_spares();
  return added;
}

// `busy` poles are about to solve, those of the request among them.
std::vector<RankPlacement> ShiftedSolvers::placements_for(Mat matrix, PlacementRequest request,
                                                          std::size_t busy) {
  const std::size_t added = request.columns.size();
  const std::vector<const LinearSolver*> kept_after = solvers_.kept_after(added);
  for (const LinearSolver* solver : kept_after) {
    (request.busy.size() + added < busy ? request.busy : request.idle)
        .push_back(solver->placement());
  }
  request.replaced = static_cast<int>(solvers_.held() - kept_after.size());
  return (*placer_)(matrix, request);
}

// The matrix for a pole has lost the last digits of E to those of A, so it does not serve here.
Block ShiftedSolvers::residual(const ShiftedSystem& system, const Block& x) const {
  AccurateSum sum(system.b);
  sum.add(-1, at_, x);
  if (et_ == nullptr) sum.add(system.pole, x);
  if (et_ != nullptr) sum.add(system.pole, et_, x);
  if (second_ != nullptr) sum.add(system.pole * system.pole, second_, x);
  return std::move(sum).value();
}

Block ShiftedSolvers::times_mass(const Block& x) const {
  return et_ == nullptr ? x : timed_product(second_ != nullptr ? second_ : et_, x);
}

SolverKind ShiftedSolvers::kind_for(Mat matrix) {
  if (!kind_) {
    const bool large = assembled_ && fill_is_too_large(matrix, layout_);
    kind_ = large ? SolverKind::multigrid : SolverKind::direct;
  }
  return *kind_;
}

SolverKind ShiftedSolvers::kind(double pole) { return kind_ ? *kind_ : kind_for(matrix_for(pole)); }

Handle<Mat> ShiftedSolvers::matrix_for(double pole) const {
  return assembled_ ? assembled_matrix(pole) : implicit_matrix(pole);
}

// Solvers get (σE − A)ᵀ times this, which is positive definite for a stable pencil: in continuous
// time with σ ≥ 0, and in discrete time with |σ| ≥ 1.
double ShiftedSolvers::sign_for(double pole) const {
  return pole < 0 && second_ == nullptr ? -1 : 1;
}

Handle<Mat> ShiftedSolvers::assembled_matrix(double pole) const {
  Handle<Mat> matrix;
  if (et_ == nullptr && has_full_diagonal(at_)) {
    // Much quicker than a sum of two patterns.
    check(MatDuplicate(at_, MAT_COPY_VALUES, matrix.out()));
    check(MatScale(matrix, -1));
    check(MatShift(matrix, pole));
  } else {
    matrix = combination(
        {{pole, et_ == nullptr ? sparse_identity(layout_).get() : et_.get()}, {-1, at_}});
    if (second_ != nullptr) check(MatAXPY(matrix, pole * pole, second_, UNKNOWN_NONZERO_PATTERN));
  }
  if (sign_for(pole) < 0) check(MatScale(matrix, -1));
  check(MatSetOption(matrix, MAT_SPD, PETSC_FALSE));
  check(MatSetOption(matrix, MAT_SYMMETRIC, symmetric_ ? PETSC_TRUE : PETSC_FALSE));
  return matrix;
}

Handle<Mat> ShiftedSolvers::implicit_matrix(double pole) const {
  const auto work = std::make_shared<Handle<Vec>>();
  return make_shell(
      layout_, [at = at_.get(), et = et_.get(), pole, sign = sign_for(pole), work](Vec x, Vec y) {
        if (et != nullptr) {
          if (*work == nullptr) check(VecDuplicate(x, work->out()));
          check(MatMult(et, x, *work));
        }
        check(MatMult(at, x, y));
        check(VecAXPBY(y, sign * pole, -sign, et != nullptr ? work->get() : x));
      });
}

}  // namespace pdre
