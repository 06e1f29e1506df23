// The basis of the outputs does not depend on the inputs. So all sets are compared on one small
// model: first a rough one, and then those that remain on the one that confirms the winner.

#include "pdre/place.hpp"

#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "design/set_search.hpp"
#include "driver/game.hpp"
#include "driver/workspace.hpp"
#include "solvers/projection/estimator.hpp"

namespace pdre {
namespace {

// Such a basis has about half the columns of one for the default tolerance.
constexpr double kRoughRtol = 1e-3;
constexpr int kMostConfirmations = 10;

const char* candidates_name(const ProblemData& problem) {
  return problem.form == Form::filter ? "rows of C" : "columns of B";
}

void check_request(const ProblemData& problem, int count, const Options& options) {
  if (count < 1 || count > problem.B.cols()) {
    throw InputError(text("count must lie between 1 and the ", problem.B.cols(), " ",
                          candidates_name(problem), ", and not be ", count));
  }
  const char* other = problem.gamma > 0           ? "gamma"
                      : problem.terms.any()       ? "coefficients that vary"
                      : problem.whole_state.any() ? "a weight on the whole state, which gives no X"
                      : !options.checkpoint.empty() ? "checkpoints"
                      : options.type != Type::projection ||
                              options.integrator != Integrator::exact || options.stop != Stop::error
                          ? "another -dre_type, -dre_integrator or -dre_stop than the default"
                          : nullptr;
  if (other != nullptr) throw InputError(text("placement cannot have ", other));
}

std::string list_of(const Set& set) {
  std::string list;
  for (const int index : set) list += text(list.empty() ? "" : ", ", index);
  return list;
}

// Solves for some of the candidates, and projects all of them. They go along with the disturbances,
// so faintly that the error estimate does not see them.
class CandidateSolver {
 public:
  CandidateSolver(const ProblemData& problem, const Options& options)
      : all_(problem), variant_(problem) {
    const Block& bw = problem.Bw_is_B ? problem.B : problem.Bw;
    const double ratio = agreed(problem.comm(), norm(bw) / norm(problem.B));
    faintness_ = std::ldexp(kEpsilon, std::isnormal(ratio) ? std::ilogb(ratio) : 0);
    variant_.Bw = beside(bw, {problem.layout(), faintness_ * View(problem.B.local)});
    solver_.emplace(variant_, options, options.rtol, workspace_);
  }

  std::shared_ptr<SolutionData> solve_for_all(double rtol) {
    try {
      return solver_->solve(variant_, rtol);
    } catch (const NoProjectedSolution& error) {
      throw SolveError(text("even with all ", candidates_name(all_), " together, ", error.what()));
    }
  }

  std::shared_ptr<SolutionData> solve_for(const Set& set, double rtol) {
    variant_.B.local = chosen_columns(all_.B.local, set);
    agree_on_errors(all_.comm(), [&] { variant_.weights = chosen_weights(all_.weights, set); });
    Weights& w = variant_.weights;
    for (Matrix* factor : {&w.input_scaling, &w.output_factor, &w.coupling})
      broadcast(all_.comm(), *factor);
    try {
      return solver_->solve(variant_, rtol);
    } catch (const NoProjectedSolution& error) {
      throw SolveError(text("no set of ", set.size(), " of the ", candidates_name(all_),
                            " was found that has a finite cost, though all together have one: "
                            "raise count. With ",
                            list_of(set), ", ", error.what()));
    }
  }

  ReducedModel with_all_candidates(ReducedModel model) const {
    const int candidates = all_.B.cols(), disturbances = model.Bw.cols() - candidates;
    model.B = (1 / faintness_) * columns(model.Bw, disturbances, candidates);
    model.Bw = resized(model.Bw, model.Bw.rows(), disturbances);
    return model;
  }

 private:
  const ProblemData& all_;
  ProblemData variant_;
  double faintness_;
  std::unique_ptr<Workspace> workspace_;
  std::optional<SearchSolver> solver_;
};

}  // namespace

Placement place(const Equation& equation, int count, const Options& options) {
  const std::shared_ptr<const ProblemData> problem = design_data(equation);
  if (norm(problem->B) == 0)
    throw InputError(
        text("the candidates, the ", candidates_name(*problem), ", are missing or zero"));
  check_request(*problem, count, options);
  CandidateSolver solver(*problem, options);
  const double rough = std::max(options.rtol, kRoughRtol);
  std::shared_ptr<SolutionData> solution = solver.solve_for_all(rough);
  // Its D has what constraints add.
  SetSearch search(*problem, solution->weights, count, options.stop_requested);
  search.search(solver.with_all_candidates(*solution->model),
                solution->converged() ? rough : std::fmin(solution->error_estimate, 1));

  for (int confirmations = 0; confirmations < kMostConfirmations; ++confirmations) {
    const Set winner = search.best();
    solution.reset();
    solution = solver.solve_for(winner, options.rtol);
    require_accuracy(*solution, options.rtol, "the cost of the set " + list_of(winner));
    search.search(solver.with_all_candidates(*solution->model), options.rtol);
    if (search.best() != winner || std::isinf(search.cost())) continue;
    Placement placement{winner, search.cost(), search.proved(), solution->error_estimate};
    if (!placement.proved_best) {
      placement.notes.push_back(formatted(
          "the choice is not proved best, since the %.6g sets are too many to search. No exchange "
          "of one candidate improves it",
          search.sets()));
    }
    return placement;
  }
  throw SolveError("the best set kept changing as the basis grew. Raise -dre_rtol");
}

}  // namespace pdre
