#include "operators/linear_solver.hpp"

#include <numeric>

#include "core/check.hpp"
#include "core/machine.hpp"
#include "core/mpi.hpp"
#include "core/profile.hpp"
#include "core/text.hpp"
#include "linalg/refinement.hpp"
#include "linalg/sparse.hpp"
#include "operators/solver_memory.hpp"
#include "problem/capacity.hpp"

namespace pdre {

Placer::Placer(Mat matrix, const LinearSolver::Settings& settings)
    : settings_(settings), cluster_(Cluster::of(PetscObjectComm(as_object(matrix)))) {
  if (!has_entries(matrix)) return;
  // The matrix, its multigrid hierarchy and the Krylov vectors, measured on a 3D grid.
  constexpr double kIterativeBytesOfEntry = 100;
  cost_ = settings.kind == SolverKind::direct
              ? FactorCost::of(matrix, settings.symmetric)
              : FactorCost{kIterativeBytesOfEntry * entry_count(matrix)};
  if (sweep_is_named(settings.prefix) ||
      (settings.kind == SolverKind::direct && !petsc_solver_is_named(settings.prefix))) {
    cost_ = cost_->with_subdomains_of(matrix);
  } else {
    default_group_size_ = cluster_.size();
  }
}

std::vector<RankPlacement> Placer::operator()(Mat matrix, PlacementRequest request) {
  if (!cost_) return {request.columns.size(), RankPlacement{cluster_.size()}};
  if (request.group_size == 0) request.group_size = default_group_size_;
  std::vector<RankPlacement> placements = place(cluster_, *cost_, request);
  if (request.group_size == 0 && !placements.front().by_subdomains &&
      sweep_is_named(settings_.prefix)) {
    request.group_size = 1;
    placements = place(cluster_, *cost_, request);
  }

  // The basis may have grown since the cluster was measured.
  const Layout layout = Layout::of_rows(matrix);
  const int rank = rank_of(layout.comm());
  const Load load = load_on(rank, placements, request.replaced);
  const double columns = std::reduce(request.columns.begin(), request.columns.end());
  const std::size_t count = placements.size() + request.busy.size() + request.idle.size();
  const auto more = std::ssize(placements) - request.replaced;
  if (0 < more && more <= std::ssize(request.idle)) {
    // Idle solvers only save time, so they leave as much to the solution as they take.
    const double idle = load_on(rank, request.idle, 0).kept;
    require_room(layout, (load.peak + idle) * cost_->bytes, columns, count);
  }
  const double peak = load.peak * cost_->bytes + working_bytes(layout.local_rows(), columns);
  if (headroom(layout.comm(), peak).times() >= 1) return placements;
  for (RankPlacement& placement : placements) placement.short_of_memory = true;
  if (more <= 0) return placements;
  const int size = placements.front().group_size;
  if (!least_bytes_.contains(size))
    least_bytes_[size] = least_solver_bytes(matrix, settings_, size);
  if (least_bytes_[size] > 0) require_room(layout, load.kept * least_bytes_[size], columns, count);
  return placements;
}

void Placer::require_room(const Layout& layout, double bytes, double columns,
                          std::size_t count) const {
  require_memory(
      layout.comm(), bytes + working_bytes(layout.local_rows(), columns),
      count == 1 ? "solving with " + settings_.name : text("solving with ", count, " shifts"),
      count == 1 ? kMoreMemory
                 : text(kMoreMemory, ", or lower -", settings_.prefix, "max_factorizations"));
}

LinearSolver::LinearSolver(Mat matrix, const Settings& settings)
    : LinearSolver(matrix, settings, Placer(matrix, settings)(matrix, {.columns = {1}}).front()) {
  const PhaseTimer timer(Phase::factor);
  solve(Block(layout_, 0));
}

LinearSolver::LinearSolver(Mat matrix, Settings settings, RankPlacement placement)
    : layout_(Layout::of_rows(matrix)), settings_(std::move(settings)), placement_(placement) {
  settings_.short_of_memory = placement_.short_of_memory;
  settings_.by_subdomains = placement_.by_subdomains;
  if (placement_.group_size < size_of(layout_.comm())) groups_.emplace(layout_, placement_);
  replace(matrix, settings_.name);
}

void LinearSolver::replace(Mat matrix, std::string name) {
  if (groups_) {
    rows_ = groups_->hand_out(matrix);
  } else {
    take(Handle<Mat>::share(matrix));
  }
  settings_.name = std::move(name);
  factored_ = false;
}

void LinearSolver::take(Handle<Mat> matrix) {
  if (matrix_ != nullptr) return check(MatCopy(matrix, matrix_, SAME_NONZERO_PATTERN));
  matrix_ = std::move(matrix);
}

Block LinearSolver::solve(const Block& b) {
  const PhaseTimer timer(factored_ ? Phase::solve : Phase::factor);
  Job job = start(b);
  run(job);
  return finish(std::move(job));
}

LinearSolver::Job LinearSolver::start(const Block& b) const {
  return {&b, groups_ ? groups_->hand_out(b) : Block()};
}

void LinearSolver::run(Job& job, double rtol) {
  const bool factored = std::exchange(factored_, true);
  if (groups_ && !factored) take(groups_->assemble(std::exchange(rows_, {})));
  if (matrix_ == nullptr) return;
  try {
    if (!solver_) {
      solver_.emplace(matrix_, settings_);
    } else if (!factored) {
      solver_->refactor(settings_.name);
    }
    job.part = solver_->solve(groups_ ? job.part : *job.b, rtol);
  } catch (const Error&) {
    job.error = std::current_exception();
  }
}

Block LinearSolver::finish(Job job) {
  if (!groups_) {
    if (job.error) std::rethrow_exception(job.error);
    return std::move(job.part);
  }
  agree_on(job.error);
  return groups_->collect(job.part, job.b->cols());
}

// agree_on_errors keeps only the base class of an error.
void LinearSolver::agree_on(const std::exception_ptr& error) const {
  bool singular = false, no_memory = false;
  try {
    agree_on_errors(layout_.comm(), [&] {
      try {
        if (error) std::rethrow_exception(error);
      } catch (const Error& own) {
        singular = dynamic_cast<const SingularShift*>(&own) != nullptr;
        no_memory = dynamic_cast<const OutOfMemory*>(&own) != nullptr;
        throw;
      }
    });
  } catch (const SolveError& agreed) {
    if (on_any_rank(layout_.comm(), singular)) throw SingularShift(agreed.what());
    throw;
  } catch (const InputError& agreed) {
    if (on_any_rank(layout_.comm(), no_memory)) throw OutOfMemory(agreed.what());
    throw;
  }
}

bool LinearSolver::definite() const {
  return on_any_rank(layout_.comm(), solver_ && solver_->definite());
}

bool LinearSolver::iterative() const {
  return on_any_rank(layout_.comm(), solver_ && solver_->iterative());
}

std::string LinearSolver::description() const {
  std::string method = solver_ ? solver_->description() : "";
  if (groups_) broadcast(layout_.comm(), method, placement_.first_rank);
  const int ranks = size_of(layout_.comm());
  return ranks == 1 ? method : text(method, ", ", describe(placement_, ranks));
}

}  // namespace pdre
