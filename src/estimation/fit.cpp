// An ordinary solve for the plant's filter brings the basis most of the way, and answers for the
// modes that two bases could both lack. The basis then grows until two sizes agree on the log.

#include "estimation/fit.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "dense/factor.hpp"
#include "dense/random.hpp"
#include "driver/solve.hpp"
#include "solvers/projection/space.hpp"

namespace pdre::estimation {
namespace {

// As in the solver's schedule.
constexpr double kLeastGrowth = 1.08;

struct Outcome {
  double error = kInfinity;
  int taken = 0;  ///< The samples after which it gave up, or all.
};

// One at random from each of so many stretches, or all.
Matrix some_rows(const Panels& basis) {
  constexpr PetscInt kRows = 256;
  const Layout& layout = basis.layout();
  const auto count = static_cast<int>(std::min(kRows, layout.size()));
  const double stretch = static_cast<double>(layout.size()) / count;
  Matrix result(count, basis.cols());
  for (int i = 0; i < count; ++i) {
    const PetscInt row =
        static_cast<PetscInt>((i + random_entry(29, i, 0)) * stretch) - layout.first_row();
    if (row < 0 || row >= layout.local_rows()) continue;
    int column = 0;
    for (const View panel : basis.views()) {
      assign(result, i, column, rows(panel, static_cast<int>(row), 1));
      column += panel.cols;
    }
  }
  sum_over_ranks(layout.comm(), result);
  return result;
}

class Fitter {
 public:
  Fitter(const ObservedPlant& plant, ProjectionSpace& space, const Log& log, bool smooth)
      : plant_(plant), space_(space), log_(log), smooth_(smooth) {}

  // Rounding sets a new record now and then, but no method that converges fails to for so long.
  Reason run(int smaller_columns) {
    constexpr int kTestsWithoutProgress = 4;
    const KrylovSpace& krylov = space_.krylov();
    const double rtol = plant_.options.rtol;
    Outcome best;
    for (int idle = 0;;) {
      const bool last = krylov.invariant() || krylov.at_limit() || idle >= kTestsWithoutProgress;
      test(krylov.invariant() ? space_.size() : smaller_columns, last ? kInfinity : rtol);
      if (outcome.error <= rtol)
        return krylov.invariant() ? Reason::converged_invariant_subspace : Reason::converged_rtol;
      if (last) return krylov.at_limit() ? Reason::diverged_max_it : Reason::diverged_stagnation;
      const bool progress = outcome.taken > best.taken || outcome.error < best.error / 2;
      idle = progress ? 0 : idle + 1;
      if (progress) best = {outcome.error, std::max(outcome.taken, best.taken)};

      // The error is taken to fall as it has on the way to the tolerance. Two bases agree once the
      // smaller is about good enough.
      const double way = std::log(outcome.error / (10 * rtol)) / std::log(1 / std::min(rtol, 1e-3));
      space_.krylov().relax(outcome.error);
      const int before = space_.size();
      grow_to(before * (1 + std::clamp(way, 0.0, 0.5)));
      smaller_columns = space_.size();
      grow_to(smaller_columns * kLeastGrowth);
      if (space_.size() == smaller_columns)
        smaller_columns = std::min(before, 4 * space_.size() / 5);
    }
  }

  Outcome outcome;
  std::optional<Run> result;  // On rank 0, like the frame.
  Matrix frame;

 private:
  void grow_to(double columns) {
    const KrylovSpace& krylov = space_.krylov();
    while ((space_.size() < columns || !krylov.poles().between_rounds()) && !krylov.invariant() &&
           !krylov.at_limit()) {
      const auto& stop = plant_.options.stop_requested;
      if (on_any_rank(plant_.problem.comm(), stop && stop()))
        throw SolveError("stopped on request");
      space_.grow();
    }
  }

  // A basis that lacks nothing is compared with itself under other rounding errors.
  void test(int smaller_columns, double largest_error) {
    const int k = space_.size(), variant = smaller_columns == k ? 1 : 0;
    const auto project = space_.projector(k), project_smaller = space_.projector(smaller_columns);
    const Matrix rows = some_rows(space_.krylov().basis().columns());
    outcome = from_root(plant_.problem.comm(), [&] {
      const PhaseTimer timer(Phase::reduced);
      result.reset();
      try {
        const Projection projection = project(0);
        frame = projection.from_frame(identity(k));
        const auto plant = std::make_shared<SampledPlant>(
            sampled_plant(projection, columns(rows, 0, k), plant_.settings, 0));
        const auto smaller = std::make_shared<SampledPlant>(sampled_plant(
            project_smaller(variant), columns(rows, 0, smaller_columns), plant_.settings, variant));
        lengthen_strides(*plant, *smaller, log_.samples);
        const auto states = static_cast<double>(plant_.problem.layout().size());
        result.emplace(FilterPair(plant, smaller, states, log_), log_, smooth_, largest_error);
      } catch (const Breakdown& cause) {
        if (largest_error < kInfinity) return Outcome();
        throw SolveError(text("the filter failed on this log: ", cause.what(),
                              ". Does an unstable plant go unmeasured for too long?"));
      }
      return Outcome{result->pair.error(), result->pair.filter().taken()};
    });
    if (plant_.options.monitor && rank_of(plant_.problem.comm()) == 0) {
      std::printf("  on the log: %d columns, error %.1e in %d samples\n", k, outcome.error,
                  outcome.taken);
    }
  }

  const ObservedPlant& plant_;
  ProjectionSpace& space_;
  const Log& log_;
  bool smooth_;
};

// That of the test before the last, which is at the end of a round.
int smaller_columns_of(const SolutionData& solution, int columns) {
  int smaller = 4 * columns / 5;
  for (const Progress& line : solution.history) {
    if (std::isfinite(line.error_estimate) && kLeastGrowth * line.columns <= columns)
      smaller = std::max(smaller, line.columns);
  }
  return smaller;
}

}  // namespace

Fit fit(ObservedPlant& plant, const Log& log, const FitRequest& request) {
  const MPI_Comm comm = plant.problem.comm();
  const auto problem = std::make_shared<ProblemData>(plant.problem);
  problem->final_time = std::max(request.horizon - 1, 1) * problem->axis.period;
  std::shared_ptr<SolutionData> solution =
      solve_to_data(Problem(problem), plant.options, &plant.workspace);
  if (solution->reason == Reason::stopped) throw SolveError("stopped on request");
  solution->V = {};
  solution->EtV.reset();

  Workspace& workspace = *plant.workspace;
  KeptBasis& kept = workspace.basis;
  // The solver has then found that the model's own coordinates do better than its basis.
  const bool whole = solution->iterations == 0 && solution->krylov_columns > 0 &&
                     solution->krylov_columns == problem->layout().size();
  if (whole) kept.forget();
  ProblemData solved = workspace.in_order(Problem(problem)).data();
  if (workspace.ports) solved = with_ports(solved, *workspace.ports);
  Observer unobserved;
  Task task{.problem = solved,
            .options = plant.options,
            .pencil = *workspace.pencil,
            .observer = unobserved,
            .saved = kept.columns ? std::optional(std::move(kept.state)) : std::nullopt,
            .kept = &kept};
  const auto dynamics = exact_dynamics(solved.final_time, solved.form, solved.axis, {});
  ProjectionSpace space(task, kept.spectrum.value(), *dynamics,
                        whole ? make_whole_space : make_arnoldi_space);
  Fitter fitter(plant, space, log, request.smooth);

  Fit result;
  result.direct_states = plant.direct_states;
  result.reason = fitter.run(smaller_columns_of(*solution, space.size()));
  result.error_estimate = fitter.outcome.error;
  result.notes = space.krylov().notes(is_converged(result.reason));
  if (!solution->converged()) {
    result.reason = solution->reason;
    result.error_estimate = std::max(result.error_estimate, solution->error_estimate);
    result.notes = solution->notes;
  }
  result.run = std::move(fitter.result);
  State state;
  space.save(state);
  if (!request.keeps_basis || whole) task.kept = nullptr;
  result.V = space.finish(agreed(comm, fitter.frame), Matrix(), std::move(state));
  if (workspace.renumbering) result.V = workspace.renumbering->states().back(std::move(result.V));
  return result;
}

Block Fit::mean(const Belief& belief, View inputs) const {
  Block x = V * agreed(V.comm(), belief.mean);
  if (direct_states.cols() > 0)
    add_product(x.local, 1, direct_states.local, agreed(V.comm(), copy(inputs)));
  return x;
}

// A slab at a time, so that no second basis is held.
Block Fit::deviation(const Belief& belief) const {
  constexpr int kSlab = 1024;
  const Matrix z = agreed(V.comm(), belief.factor);
  Block x(V.layout, 1);
  for (int first = 0; first < x.local.rows(); first += kSlab) {
    const View slab = rows(V.local, first, std::min(kSlab, x.local.rows() - first));
    assign(x.local, first, 0, tr(as_row(column_norms(tr(z) * tr(slab)))));
  }
  return x;
}

}  // namespace pdre::estimation
