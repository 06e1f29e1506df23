#include "solvers/projection/space.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "linalg/power_method.hpp"
#include "solvers/projection/kept_basis.hpp"
#include "solvers/projection/wide_blocks.hpp"

namespace pdre {
namespace {

// The pole in the middle of the gap cuts either side by the root of the gap.
double gap_pole(const PenalisedRows& rows) {
  return std::sqrt(rows.rate) * std::sqrt(rows.other_rates);
}

// After so many cuts a penalised mode is below rounding even in a product with 𝒜.
int cuts_needed(const PenalisedRows& rows) {
  return 2 + static_cast<int>(
                 std::ceil(2 * std::log(kEpsilon) / std::log(rows.other_rates / rows.rate)));
}

// Beyond a gap this wide, what Gram–Schmidt makes of the rounding errors in the penalised rows can
// outweigh the other modes.
bool needs_cleaning(const PenalisedRows* rows) {
  return rows != nullptr && std::sqrt(kEpsilon) * rows->rate > rows->other_rates;
}

// A column that lies in the leading columns of V has only rounding errors in its other coordinates.
void clear_noise_below(Matrix& coordinates, int row) {
  for (int j = 0; j < coordinates.cols(); ++j) {
    const int count = coordinates.rows() - row;
    if (norm(part(coordinates, row, j, count, 1)) >
        16 * kEpsilon * norm(columns(coordinates, j, 1)))
      continue;
    assign(coordinates, row, j, Matrix(count, 1));
  }
}

}  // namespace

ProjectionSpace::ProjectionSpace(Task& task, const Start& start)
    : task_(task),
      start_(start),
      product_(start.coordinates ? general_product(task.pencil, {task.problem.layout(), 0})
                                 : task.pencil.inner_product()),
      data_(data_block()),
      krylov_(begin()) {
  if (start.without != nullptr) task.pencil.retire(gap_pole(*start.without));
  measure_data();
  if (!task.saved || !task.saved->values.contains("projected_data")) return;
  projected_data_ = task.saved->values.at("projected_data");
  common_.state_sketch = task.saved->values.at("state_sketch");
  common_.gain_sketch = task.saved->values.at("gain_sketch");
}

// (σ(σ − 𝒜)⁻¹)^m x. The penalised rows of a solve are accurate to their own tiny size.
Block ProjectionSpace::damped(Block x) const {
  if (start_.without == nullptr) return x;
  const double pole = gap_pole(*start_.without);
  for (int cut = 0; cut < cuts_needed(*start_.without); ++cut) {
    x = task_.pencil.resolvent(pole, x);
    scale(x.local, -pole);
  }
  return x;
}

// Unlike `damped`, it leaves the slow modes as they are.
Block ProjectionSpace::slow_part(const Block& x) const {
  Block fast = x;
  for (int cut = 0; cut < cuts_needed(*start_.without); ++cut) {
    add_scaled(fast.local, -1, damped(fast).local);
  }
  return {x.layout, x.local - fast.local};
}

// (1 − (1 − d)^m) x for d = σ(σ − 𝒜)⁻¹, which changes a slow mode by (λ/σ)^m. This pole is low,
// because with a mass matrix a solve leaves the penalised rows an error of ε σ/λ of their size.
Block ProjectionSpace::cleaned(Block x) const {
  constexpr double kAbove = 300;
  const double pole = kAbove * start_.without->other_rates;
  Block slow(x.layout, x.cols());
  for (double change = 1; change > 1e-3 * std::min(task_.options.rtol, 1e-6); change /= kAbove) {
    const Block part = task_.pencil.resolvent(pole, x);
    add_scaled(slow.local, -pole, part.local);
    add_scaled(x.local, pole, part.local);
  }
  return slow;
}

Block ProjectionSpace::data_block() {
  const ProblemData& problem = task_.problem;
  if (start_.without == nullptr) {
    Block data =
        beside(beside(problem.B, product_.tested(problem.Ct)), product_.weighted(problem.Z0));
    if (!problem.terms.any()) return data;
    return beside(beside(data, problem.terms.B), product_.tested(problem.terms.Ct));
  }
  return beside(problem.B, product_.weighted(
                               slow_part(beside(task_.pencil.solve_et(problem.Ct), problem.Z0))));
}

Arnoldi ProjectionSpace::earlier_arnoldi() {
  if (start_.coordinates)
    return {task_.pencil, product_, {identity_block(task_.problem.layout())}, {}};
  const InnerProduct& lasting = task_.pencil.inner_product();
  if (!task_.saved) return {task_.pencil, lasting, {}, {}};
  if (!task_.saved->blocks.contains("V"))
    return std::exchange(task_.kept->arnoldi, std::nullopt).value();
  return {task_.pencil, lasting, std::move(task_.saved->blocks.at("V")),
          task_.saved->get<Arnoldi::Chains>("chains_")};
}

KrylovSpace ProjectionSpace::begin() {
  const ProblemData& problem = task_.problem;
  const SavedState nothing, &saved = task_.saved ? *task_.saved : nothing;
  Arnoldi arnoldi = earlier_arnoldi();
  if (needs_cleaning(start_.without))
    arnoldi.clean_with([this](const Block& x) { return cleaned(x); });

  const auto rule = saved.get<PoleState>("rule_");
  double fastest = rule.fastest_rate > 0       ? rule.fastest_rate
                   : start_.without != nullptr ? start_.without->other_rates
                                               : pdre::fastest_rate(task_.pencil);
  if (!std::isfinite(fastest)) throw SolveError("products with A overflow");
  if (problem.axis.discrete) fastest = std::max(fastest, 1.0);
  if (problem.terms.any() && kEpsilon * fastest * problem.final_time > 1e-2) {
    throw InputError(
        formatted("the model has a rate of %.0e, which rounding cannot tell from the others over "
                  "this horizon. Coefficients that vary need a model without penalised rows",
                  fastest));
  }
  if (fastest == 0) fastest = std::isfinite(problem.final_time) ? 1 / problem.final_time : 1;

  const BlockMap filter =
      start_.without != nullptr ? [this](const Block& x) { return damped(x); } : BlockMap();
  if (arnoldi.size() == 0) {
    // The cross weight feeds outputs back that Q alone may not weigh, and a later Q may weigh any.
    const Weights& weights = problem.weights;
    const Matrix outputs = task_.kept != nullptr ? identity(problem.Ct.cols())
                           : weights.coupled()   ? beside(weights.output_factor, weights.coupling)
                                                 : weights.output_factor;
    Block ct = problem.Ct * outputs;
    for (int j = 0; j < problem.terms.Ct.cols(); j += problem.Ct.cols())
      ct = beside(ct, pdre::columns(problem.terms.Ct, j, problem.Ct.cols()) * outputs);
    refuse_wide_blocks(task_, ct, fastest, filter);
    Block start = task_.pencil.start_block(ct, problem.Z0);
    arnoldi.restart_from(damped(std::move(start)));
  }
  return {std::move(arnoldi),
          task_.options,
          problem.axis,
          problem.final_time,
          fastest,
          rule,
          saved.get<KrylovSpace::Status>("space_"),
          filter};
}

void ProjectionSpace::measure_data() {
  const ProblemData& problem = task_.problem;
  Operator& pencil = task_.pencil;
  const Weights& weights = problem.weights;
  const auto length = [&](Block x, double power) {
    return norm(with_rows_scaled(std::move(x), product_.diagonal, power));
  };
  const auto sketched = [&](const Block& x) {
    Matrix sketch = krylov_.arnoldi().sketch().local(x);
    sum_over_ranks(problem.comm(), sketch);
    return sketch;
  };
  Block inputs = problem.B;
  if (start_.without != nullptr) {
    const auto penalised = [&](Block x) {
      return with_rows_scaled(std::move(x), start_.without->mask, 1);
    };
    Block outputs = pencil.solve_et(problem.Ct * weights.output_factor);
    add_scaled(outputs.local, -1, slow_part(outputs).local);
    common_.left_out = {
        start_.without->rate,
        length(penalised(problem.Z0), 0.5),
        length(pencil.apply_et(penalised(pencil.solve_et(problem.B * weights.input_scaling))),
               -0.5),
        sketched(outputs),
        sketched(pencil.apply_et(outputs)),
        dot(outputs, problem.B)};
    add_scaled(inputs.local, -1, penalised(inputs).local);
  }
  common_.input_norm = length(inputs, -0.5);
  common_.gain_input_norm = length(inputs * outer(weights.input_scaling), -0.5);
  for (int j = 0; j < problem.terms.B.cols(); j += inputs.cols()) {
    const Block term = columns(problem.terms.B, j, inputs.cols());
    common_.input_norm += length(term, -0.5);
    common_.gain_input_norm += length(term * outer(weights.input_scaling), -0.5);
  }
  common_.input_scaling = weights.input_scaling;
  common_.rounding = start_.coordinates ? Rounding::entrywise : Rounding::normwise;

  const Matrix state = sketched(pencil.in_user_coordinates(problem.Z0)),
               gain = sketched(pencil.apply_et(problem.Z0));
  const Matrix seen = dot(problem.Z0, problem.B);
  common_.initial = {outer(state), state * seen, gain * seen * outer(weights.input_scaling)};
  common_.state_sketch = common_.gain_sketch = Matrix(RowSketch::kRows, 0);
}

std::vector<int> ProjectionSpace::grow() {
  const Profile before = current_profile();
  std::vector<int> sizes = krylov_.grow(step());
  profile_ = current_profile() - (before - profile_);
  return sizes;
}

double ProjectionSpace::slowest_rate() const {
  double least = kInfinity;
  for (const double pole : krylov_.poles().state().poles)
    least = std::min(least, task_.problem.axis.rate(pole));
  return std::max(1 / task_.problem.final_time, 1e-2 * std::min(least, fastest_rate()));
}

std::vector<Block> ProjectionSpace::corrections(std::vector<ShiftedSystem> systems) const {
  const auto product = std::ranges::find(systems, kInfinity, &ShiftedSystem::pole);
  if (product == systems.end()) return task_.pencil.solve_each(systems);
  const auto place = product - systems.begin();
  Block unshifted = task_.pencil.solve_et(product->b);
  scale(unshifted.local, 1 / fastest_rate());
  systems.erase(product);
  std::vector<Block> solutions = task_.pencil.solve_each(systems);
  solutions.insert(solutions.begin() + place, std::move(unshifted));
  return solutions;
}

ModesFound ProjectionSpace::add_growing_modes(const ModeSearch& search) {
  return pdre::add_growing_modes(krylov_, range(), search);
}

Projection ProjectionSpace::project(int columns) {
  const PhaseTimer timer(Phase::project);
  const ProblemData& problem = task_.problem;
  const Arnoldi& arnoldi = this->arnoldi();
  // A few columns at a time, so that no second basis is held.
  constexpr int kWidth = 8, kRows = RowSketch::kRows;
  Matrix fresh(data_.cols() + 2 * kRows, std::max(columns - projected_data_.rows(), 0));
  for (int j = 0; j < fresh.cols(); j += kWidth) {
    const Block v = arnoldi.basis().columns().block(projected_data_.rows() + j,
                                                    std::min(kWidth, fresh.cols() - j));
    const BlockMap to_user = task_.pencil.to_user_coordinates();
    const Matrix state = to_user ? arnoldi.sketch().local(to_user(v)) : arnoldi.sketch().local(v);
    const Matrix gain =
        problem.source.has_mass() ? arnoldi.sketch().local(task_.pencil.apply_et(v)) : state;
    assign(fresh, 0, j, above(above(state, gain), tr(data_.local) * v.local));
  }
  sum_over_ranks(problem.comm(), fresh);
  broadcast(problem.comm(), fresh);
  common_.state_sketch = beside(common_.state_sketch, rows(fresh, 0, kRows));
  common_.gain_sketch = beside(common_.gain_sketch, rows(fresh, kRows, kRows));
  projected_data_ = above(projected_data_, tr(rows(fresh, 2 * kRows, data_.cols())));

  Projection result = common_;
  result.state_sketch = resized(result.state_sketch, kRows, columns);
  result.gain_sketch = resized(result.gain_sketch, kRows, columns);
  const int inputs = problem.B.cols(), outputs = problem.Ct.cols();
  Matrix starts = copy(part(projected_data_, 0, inputs, columns, outputs + problem.Z0.cols()));
  if (start_.without == nullptr && !start_.coordinates)
    clear_noise_below(starts, std::min(columns, starts.cols()));
  result.model =
      reduced_model(copy(tr(part(arnoldi.projected(), 0, 0, columns, columns))),
                    copy(part(projected_data_, 0, 0, columns, inputs)),
                    copy(tr(pdre::columns(starts, 0, outputs))),
                    copy(pdre::columns(starts, outputs, problem.Z0.cols())), problem.weights);
  if (problem.terms.any()) {
    const int first = inputs + starts.cols(), of_b = problem.terms.B.cols();
    Variation b = coefficients_.B_terms, ct = coefficients_.C_terms;
    b.terms = copy(part(projected_data_, 0, first, columns, of_b));
    ct.terms = copy(part(projected_data_, 0, first + of_b, columns, problem.terms.Ct.cols()));
    add_port_terms(result.model, b, ct.mapped([](View term) { return copy(tr(term)); }),
                   problem.weights);
  }
  const bool exact = krylov_.invariant() && columns == size();
  result.defect = exact ? Matrix(0, columns) : arnoldi.defect_sketch(columns);
  if (exact && arnoldi.basis().cleaning() && columns > 0) {
    // What cleaning has left of the penalised modes is no new direction, but spoils H as much.
    const double usual = 50 * kEpsilon * norm(arnoldi.projected());
    result.rounding_size = std::fmax(1, norm(arnoldi.defect_sketch(columns)) / usual);
  }
  return result;
}

HiddenWeights ProjectionSpace::hidden_weights(const Projection& projection, double line) const {
  return pdre::hidden_weights(projection, range(), line, fastest_rate());
}

Block ProjectionSpace::outputs_left_out(const Projection& projection) const {
  const ProblemData& problem = task_.problem;
  if (start_.without == nullptr) return {problem.layout(), 0};
  const Block held =
      task_.pencil.apply_et(krylov_.arnoldi().basis().columns() * tr(projection.model.equation.C));
  return {held.layout, (problem.Ct * problem.weights.output_factor).local - held.local};
}

void ProjectionSpace::save(State& state) const {
  state.blocks["V"] = krylov_.arnoldi().basis().columns().views();
  state.values["rate_left_out"] = {{start_.without != nullptr ? start_.without->rate : 0}};
  state.put("chains_", krylov_.arnoldi().chains());
  state.put("rule_", krylov_.poles().state());
  state.put("space_", krylov_.status());
}

Block ProjectionSpace::finish(View c, View extra, State state) {
  const PhaseTimer timer(Phase::project);
  if (task_.kept == nullptr) {
    task_.pencil.release();
    return krylov_.take_product(c, extra);
  }
  SavedState& saved = task_.kept->state = {std::move(state.values), {}, {}};
  saved.values.insert({{"projected_data", projected_data_},
                       {"state_sketch", common_.state_sketch},
                       {"gain_sketch", common_.gain_sketch}});
  state.blocks.erase("V");
  for (const auto& [name, panels] : state.blocks) {
    std::vector<Block>& pieces = saved.blocks[name];
    for (const View panel : panels) pieces.emplace_back(task_.problem.layout(), copy(panel));
  }
  Block result = task_.kept->arnoldi.emplace(krylov_.take_arnoldi()).basis().columns() * c;
  if (extra.cols > 0) result.local = beside(result.local, extra);
  return result;
}

void ProjectionSpace::describe(SolutionData& solution) const {
  solution.iterations = krylov_.iterations();
  solution.krylov_columns = size();
  solution.basis_profile = profile_;
  solution.method =
      start_.coordinates ? "the model's own coordinates" : krylov_.poles().description();
  if (start_.without != nullptr) solution.method += ", penalised rows split off";
  solution.linear_solver = task_.pencil.description();
  solution.notes = krylov_.notes(static_cast<int>(solution.reason) > 0);
}

}  // namespace pdre
