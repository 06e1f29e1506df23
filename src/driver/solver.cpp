#include "core/text.hpp"
#include "driver/solve.hpp"
#include "driver/workspace.hpp"
#include "problem/watched_matrices.hpp"

namespace pdre {

struct SolverData {
  /// With the weights and the horizon that it was given, and the terms of the Workspace.
  Problem problem;
  std::unique_ptr<Workspace> workspace = nullptr;
  bool has_other_a = false;  ///< Whether the Workspace is for an A or samples that Changes gave.
  std::shared_ptr<const SolutionData> last = nullptr;
  int fresh_columns = 0;  ///< Of the last basis that began with no other.
};

Solver::Solver(Problem problem) : data_(new SolverData{std::move(problem)}) {}
Solver::Solver(Solver&&) noexcept = default;
Solver& Solver::operator=(Solver&&) noexcept = default;
Solver::~Solver() = default;

bool Solver::is_current() const { return data_->problem.data().watched->first_changed().empty(); }

Solution Solver::solve(const Changes& changes, const Options& options) {
  const ProblemData& given = data_->problem.data();
  std::set<std::string> replaced;
  if (changes.A != nullptr) replaced.insert("A");
  if (!changes.A_samples.empty()) replaced.insert("A_samples");
  if (const std::string name = given.watched->first_changed(replaced); !name.empty()) {
    throw InputError(
        text(name, " has changed since the Problem was made: make a new Problem and Solver"));
  }
  const std::shared_ptr<ProblemData> now = changed(given, changes);
  bool renewed = !replaced.empty();
  if (renewed) {
    change_a(*now, changes.A, changes.A_samples);
  } else if (renew_terms(*now)) {
    renewed = true;
    const auto kept = std::make_shared<ProblemData>(*now);
    kept->final_time = given.final_time;
    data_->problem = Problem(kept);
  }
  change_inputs(*now, changes);
  renewed |= std::exchange(data_->has_other_a, !replaced.empty());
  if (renewed) data_->workspace.reset();
  // Columns for an A that has long gone stay in the basis, and the small equation costs their cube.
  const SolutionData* const last = data_->last.get();
  const bool inherits = renewed && last != nullptr && last->V.cols() <= 1.5 * data_->fresh_columns;
  data_->last = solve_to_data(Problem(now), options, &data_->workspace, inherits ? last : nullptr);
  if (data_->workspace->basis.inherited.cols() == 0)
    data_->fresh_columns = data_->last->krylov_columns;
  return Solution(data_->last);
}

}  // namespace pdre
