#include "solvers/projection/space.hpp"

#include <algorithm>
#include <cmath>

#include "solvers/projection/kept_basis.hpp"
#include "solvers/projection/wide_blocks.hpp"

namespace pdre {
namespace {

// The cross weight feeds outputs back that Q alone may not weigh, and a later Q may weigh any.
Block weighted_outputs(const Task& task) {
  const ProblemData& problem = task.problem;
  const Weights& weights = problem.weights;
  const Matrix outputs = task.kept != nullptr ? identity(problem.Ct.cols())
                         : weights.coupled()  ? beside(weights.output_factor, weights.coupling)
                                              : weights.output_factor;
  Block ct = problem.Ct * outputs;
  for (int j = 0; j < problem.terms.Ct.cols(); j += problem.Ct.cols())
    ct = beside(ct, columns(problem.terms.Ct, j, problem.Ct.cols()) * outputs);
  return ct;
}

template <class Record>
Record saved_record(const Task& task, const char* prefix) {
  return task.saved ? task.saved->get<Record>(prefix) : Record();
}

}  // namespace

// Gershgorin's theorem says little of the unit circle, and that of the mean of A nothing of how
// fast its terms let a mode grow.
Spectrum spectrum_of(const Task& task) {
  const ProblemData& problem = task.problem;
  Rates rates = task.pencil.rates();
  if (!std::isfinite(rates.fastest)) throw SolveError("products with A overflow");
  if (problem.axis.discrete) {
    const double fastest = std::max(rates.fastest, 1.0);
    return {{.axis = problem.axis}, {fastest, fastest}};
  }
  if (rates.fastest == 0)
    rates.fastest = rates.bulk = std::isfinite(problem.final_time) ? 1 / problem.final_time : 1;
  const NumericalRange range = task.pencil.numerical_range();
  return {problem.terms.A.empty() ? range : NumericalRange{.height = range.height}, rates};
}

ProjectionSpace::ProjectionSpace(Task& task, const Spectrum& spectrum, const Dynamics& dynamics,
                                 SubspaceFactory make)
    : task_(task),
      spectrum_(spectrum),
      dynamics_(dynamics),
      subspace_(make(origin())),
      krylov_(*subspace_, task.pencil, task.options, pole_facts(),
              saved_record<PoleState>(task, "rule_"),
              saved_record<KrylovSpace::Status>(task, "space_")) {}

Origin ProjectionSpace::origin() {
  const ProblemData& problem = task_.problem;
  Origin origin{task_,
                spectrum_,
                Panels(problem.layout()),
                Block(problem.layout(), 0),
                problem.Ct.cols() + problem.terms.Ct.cols() + problem.Z0.cols(),
                &dynamics_.exact(),
                [this] { return resolution(); }};
  if (task_.kept != nullptr && task_.kept->columns) {
    origin.columns = std::exchange(task_.kept->columns, std::nullopt).value();
  } else if (task_.saved && task_.saved->blocks.contains("V")) {
    for (Block& piece : task_.saved->blocks.at("V"))
      origin.columns.append(std::exchange(piece, {}));
  } else {
    const Block outputs = weighted_outputs(task_);
    refuse_wide_blocks(task_, outputs, spectrum_.rates.bulk);
    origin.start = task_.pencil.start_block(outputs, problem.Z0);
  }
  return origin;
}

PoleFacts ProjectionSpace::pole_facts() const {
  const int most = task_.options.max_factorizations;
  const int own_shifts = subspace_->own_shifts() + (task_.pencil.driven_rate() > 0 ? 1 : 0);
  return {.horizon = task_.problem.final_time,
          .fastest_rate = spectrum_.rates.bulk,
          .most_poles = std::max((most > 0 ? most : kUsualFactorizations) - own_shifts, 1),
          .products_are_safe = spectrum_.rates.fastest == spectrum_.rates.bulk,
          .axis = task_.problem.axis,
          .full_rank_data = task_.problem.whole_state.any(),
          .is_krylov = !subspace_->uses_samples(),
          .rings = spectrum_.rates.ringing < kInfinity};
}

// The coordinates of the basis serve while they cost no more of the tolerance than the solves do.
// The eigenvalues of a discrete model are not far apart, whatever their rates.
Resolution ProjectionSpace::resolution() const {
  if (task_.problem.axis.discrete) return {kInfinity};
  const double slow = std::max(krylov_.lowest_pole_rate(), 1 / task_.problem.final_time);
  const double fastest = spectrum_.rates.fastest, bulk = spectrum_.rates.bulk;
  const double range = 1e-4 * std::min(task_.options.rtol, 1e-6) / kEpsilon;
  // The modes beyond a gap decay, but on their way there the Ritz values need not.
  const bool gap = fastest > bulk;
  return {gap ? 0 : range,
          std::max(dynamics_.widest_range() * slow, 100 * task_.pencil.driven_rate()),
          std::min(spectrum_.range.abscissa(), gap ? 2 * bulk : kInfinity)};
}

std::vector<int> ProjectionSpace::grow() {
  const Profile before = current_profile();
  std::vector<int> sizes = krylov_.grow();
  profile_ = current_profile() - (before - profile_);
  return sizes;
}

std::function<Projection(int)> ProjectionSpace::projector(int columns) {
  return [project = subspace_->projector(columns), resolution = resolution(),
          exact = krylov_.spans_horizon() && columns == size()](int variant) {
    const PhaseTimer timer(Phase::reduced);
    Projection projection =
        project({resolution.plain_range, resolution.fastest_rate, resolution.abscissa, variant});
    if (exact) projection.drop_defect();
    return projection;
  };
}

double ProjectionSpace::small_bytes() const {
  const auto poles = static_cast<double>(krylov_.poles().state().poles.size());
  return small_equation_bytes(size(), poles * krylov_.width());
}

void ProjectionSpace::save(State& state) const {
  state.blocks["V"] = krylov_.basis().columns().views();
  state.put("rule_", krylov_.poles().state());
  state.put("space_", krylov_.status());
  subspace_->save(state);
}

// Poles that start from one block may come to find nearly the same, as on waves in first-order
// form. Their recurrence then amplifies far more than its usual few thousand times.
std::optional<SavedState> ProjectionSpace::for_more_accuracy(double amplified_error) const {
  constexpr double kUnusualAmplification = 1e6;
  const std::optional<double> error = subspace_->solve_error();
  if (!error) return std::nullopt;
  const bool in_turn = !krylov_.can_be_more_accurate(*error);
  if (in_turn && (krylov_.status().in_turn || krylov_.poles().state().poles.size() == 1 ||
                  !(amplified_error > kUnusualAmplification * (*error + kEpsilon))))
    return std::nullopt;
  State state;
  PoleState rule = krylov_.poles().state();
  rule.steps = rule.position = 0;
  state.put("rule_", rule);
  state.put("space_", KrylovSpace::Status{.iterations = krylov_.iterations(),
                                          .lost_iterations = krylov_.iterations(),
                                          .full_accuracy = true,
                                          .in_turn = in_turn});
  return SavedState{std::move(state.values), {}, {}};
}

Block ProjectionSpace::finish(View c, View extra, State state) {
  const PhaseTimer timer(Phase::project);
  SavedState saved{std::move(state.values), {}, {}};
  Panels columns = subspace_->take_columns(saved);
  if (task_.kept == nullptr) {
    task_.pencil.release();
    return columns.take_product(c, extra);
  }
  state.blocks.erase("V");
  for (const auto& [name, panels] : state.blocks) {
    std::vector<Block>& pieces = saved.blocks[name];
    for (const View panel : panels) pieces.emplace_back(task_.problem.layout(), copy(panel));
  }
  task_.kept->state = std::move(saved);
  Block result = task_.kept->columns.emplace(std::move(columns)) * c;
  if (extra.cols > 0) result.local = beside(result.local, extra);
  return result;
}

void ProjectionSpace::describe(SolutionData& solution) const {
  solution.iterations = krylov_.iterations();
  solution.krylov_columns = size();
  solution.basis_profile = profile_;
  solution.method = subspace_->description(krylov_.poles());
  solution.linear_solver = task_.pencil.description();
  solution.notes = krylov_.notes(solution.converged());
}

}  // namespace pdre
