#include <cmath>

#include "core/mpi.hpp"
#include "solvers/algebraic/search.hpp"
#include "solvers/projection/compression.hpp"

namespace pdre {
namespace {

constexpr int kFirstProbes = 2;

SolutionData assemble(Task& task, const ProjectionSpace& space, const AlgebraicSearch& search,
                      Reason reason) {
  const MPI_Comm comm = task.problem.comm();
  const AlgebraicSearch::Outcome& outcome = search.best();
  SolutionData solution;
  solution.reason = reason;
  solution.residual_norm = outcome.residual;
  solution.times = {kInfinity};
  space.describe(solution);
  if (outcome.accurate && !outcome.stabilising) {
    solution.notes.emplace_back(
        "X solves the equation, but the stability of the closed loop could not be confirmed");
  }

  Matrix compression = from_root(comm, [&] {
    const Samples& samples = search.best_samples();
    // The residual is that of the whole solution.
    Matrix p = task.options.stop == Stop::error ? compression_for(samples, search.accuracy())
                                                : identity(outcome.columns);
    solution.Y.push_back(outer(tr(p) * samples.factors[0]));
    return p;
  });
  const bool compressed = compression.cols() < compression.rows();
  solution.error_estimate =
      outcome.error + (compressed ? kCompressionShare * task.options.rtol : 0);
  solution.model = space.project(outcome.columns).model;
  task.pencil.release();
  const PhaseTimer timer(Phase::project);
  solution.V = space.arnoldi().basis().columns() * compression;
  solution.model->compression = std::move(compression);
  return solution;
}

// Grow a Krylov space of Cᵀ and the probes until X stands still and is seen to stabilise. Returns
// nothing, and raises their number, if the probes turn out to be too few.
std::optional<SolutionData> solve_with_probes(Task& task, int& probe_count) {
  Block probes = stability_probes(task.pencil, probe_count);
  ProjectionSpace space(task, probes);
  AlgebraicSearch search(task, space, std::move(probes));
  const auto state = [&] {
    State result;
    space.save(result);
    search.save(result);
    return result;
  };

  std::optional<Reason> reason;
  for (const int first = space.iterations();; space.grow()) {
    Progress progress{.iteration = space.iterations(), .columns = space.size()};
    if (search.due()) {
      reason = search.run();
      if (std::isfinite(search.latest().error)) progress.error_estimate = search.latest().error;
      if (std::isfinite(search.latest().residual))
        progress.residual_norm = search.latest().residual;
    }
    const bool grown = space.iterations() > first;
    if (grown || (reason && !task.saved)) task.observer.report(progress);
    if (reason) break;
    if (grown) task.observer.offer(state);
  }

  if (search.best().stabilising && space.size() < task.problem.layout().size()) {
    const int multiplicity = from_root(task.problem.comm(), [&] {
      return unstable_multiplicity(search.best_samples().projection);
    });
    if (multiplicity >= probe_count) {
      probe_count = 2 * multiplicity;
      return std::nullopt;
    }
  }
  task.observer.finish(state);
  return assemble(task, space, search, *reason);
}

}  // namespace

SolutionData solve_algebraic(Task task) {
  // The initial value is forgotten in the limit, and would only widen the basis.
  ProblemData problem = task.problem;
  problem.Z0 = Block(problem.layout(), 0);

  // The basis of a finite horizon has no probes.
  if (task.saved && !task.saved->values.contains("algebraic")) task.saved.reset();
  int probe_count =
      task.saved ? static_cast<int>(task.saved->values.at("algebraic")(0, 0)) : kFirstProbes;
  Task steady{problem, task.options, task.pencil, task.observer, std::move(task.saved)};
  for (;; steady.saved.reset()) {
    if (auto solution = solve_with_probes(steady, probe_count)) return std::move(*solution);
  }
}

}  // namespace pdre
