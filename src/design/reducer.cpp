#include "design/reducer.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "operators/first_order_form.hpp"

namespace pdre {
namespace {

// The errors of the solves are not squared like those of the spaces. A structure's are measured in
// its displacements, and were up to 500 times as large in the energy on steel beams.
Options options_of_spaces(const ProblemData& plant, Options options) {
  const bool structure = !plant.axis.discrete && structure_of(plant.source, options.prefix);
  options.rtol = std::min(options.rtol, structure ? 1e-11 : 1e-8);
  return options;
}

ProblemData transposed_plant(ProblemData plant) {
  transpose_model(plant);
  plant.weights = make_weights(plant.Ct.cols(), plant.B.cols(), {}, {}, {}, {});
  return plant;
}

// An undamped structure would fill the spaces to their limit.
void refuse_undamped_plant(const BasisTest& test) {
  constexpr int kMostMarginalModes = 100;
  if (test.marginal_modes <= kMostMarginalModes) return;
  throw InputError(text("the plant has more than ", kMostMarginalModes,
                        " modes that neither grow nor decay, and a reduced model would keep them "
                        "all. Give it some damping"));
}

// Rounding can carry a stable mode far beyond the poles to the other side, with any residual. Other
// rounding errors then put it elsewhere.
bool keeps_a_false_mode(const PortModel& model, const PortModel& variant) {
  constexpr double kFarBeyond = 1e4, kSameMode = 1e-2;
  return std::any_of(model.schur.values.begin(), model.schur.values.begin() + model.kept,
                     [&](Modes::Complex mode) {
                       const auto is_same = [&](Modes::Complex other) {
                         return std::abs(other - mode) <= kSameMode * std::abs(mode);
                       };
                       return !model.axis.discrete &&
                              std::abs(mode) > kFarBeyond * model.slow_rate &&
                              std::ranges::none_of(variant.schur.values, is_same);
                     });
}

}  // namespace

Reducer::Reducer(const ProblemData& plant, const Options& options)
    : comm_(plant.comm()),
      options_(options),
      outputs_(plant, options_of_spaces(plant, options)),
      inputs_(transposed_plant(plant), options_of_spaces(plant, options), &outputs_.spectrum()),
      observer_(plant, outputs_.pencil(), options) {}

bool Reducer::grow() {
  observer_.offer({});
  const bool outputs_grew = outputs_.grow();
  return inputs_.grow() || outputs_grew;
}

double Reducer::pairing() const {
  const Block open = inputs_.columns().block(inputs_.krylov().size(), inputs_.krylov().width());
  if (open.cols() == 0) return 0;
  const InnerProduct& product = outputs_.pencil().inner_product();
  const Block forces = inputs_.pencil().apply_et(open);
  const Block duals =
      product.of_state ? product.of_state(open) : with_rows_scaled(forces, product.diagonal, -1);
  return std::sqrt(norm2(dot(duals, forces)));
}

BasisTest Reducer::test() {
  const auto of_outputs = outputs_.projector(), of_inputs = inputs_.projector();
  const double norm = pairing();
  const BasisTest test = from_root(comm_, [&] {
    const PhaseTimer timer(Phase::reduced);
    return unless_it_breaks_down([&] {
             return BasisTest(of_outputs(0), of_inputs(0), norm, outputs_.spectrum(),
                              hidden_.value_or(HiddenModes()));
           })
        .value_or(BasisTest());
  });
  observer_.report({.iteration = outputs_.krylov().iterations(),
                    .columns = columns(),
                    .error_estimate = test.error / test.peak});
  refuse_undamped_plant(test);
  return test;
}

// A bound on the spectrum spares the search, unless it is stable by rounding alone.
bool Reducer::add_unstable_modes(double slowest_decay) {
  hidden_.emplace();
  const double proven = -outputs_.spectrum().range.abscissa();
  if (proven > 1e-6 * std::min(slowest_decay, outputs_.spectrum().rates.bulk)) {
    hidden_->decay = proven;
    return false;
  }
  const ModesFound found = outputs_.add_unstable_modes(slowest_decay);
  if (!found.complete) {
    throw SolveError(text("a growing mode could not be ruled out within -", options_.prefix,
                          "dre_max_columns and the memory. A structure needs no search for one if "
                          "it is given by M and K"));
  }
  if (found.line < 0) hidden_->decay = -found.line;
  for (int i = 0; i < found.amplifications.rows(); ++i)
    hidden_->amplification = std::max(hidden_->amplification, found.amplifications(i, 1));
  return found.added > 0;
}

// A few columns at a time, so that no third basis is held.
Matrix Reducer::overlaps() const {
  constexpr int kWidth = 16;
  const PhaseTimer timer(Phase::project);
  const int size = inputs_.krylov().size();
  Matrix result(outputs_.columns().cols(), size);
  for (int j = 0; j < size; j += kWidth) {
    const Block states = inputs_.columns().block(j, std::min(kWidth, size - j));
    assign(result, 0, j, outputs_.columns().dot(inputs_.pencil().apply_et(states)));
  }
  return result;
}

// Rounding and the errors of the solves are measured by building the model again, from recurrences
// that are perturbed by as much. A random error is spread over all modes, and a real one may lie in
// the slowest.
BalancedPlant Reducer::balanced(const BasisTest& test) {
  constexpr int kVariants = 2;
  constexpr double kMargin = 30, kLeastRounding = 1e3 * kEpsilon;
  const auto of_outputs = outputs_.projector(), of_inputs = inputs_.projector();
  const Matrix pairs = overlaps();
  BalancedPlant plant;
  on_root(comm_, [&] {
    const PhaseTimer timer(Phase::reduced);
    const PortModel left = of_outputs(0), right = of_inputs(0);
    const JointModel joint(left, right, pairs);
    plant.points = telling_points(left, right, outputs_.spectrum().rates);
    plant.response = joint.stable_response(plant.points);
    const FrequencyResponse whole = plant.response + joint.kept_response(plant.points);
    plant.peak = largest_gain(whole);
    plant.basis_error = test.error + joint.splitting_error(plant.points);
    plant.rounding_error = kLeastRounding * plant.peak;
    for (int variant = 1; variant <= kVariants; ++variant) {
      const PortModel other_left = of_outputs(variant);
      if (keeps_a_false_mode(left, other_left)) plant.rounding_error += plant.peak;
      const JointModel other(other_left, of_inputs(variant + kVariants), pairs);
      plant.rounding_error =
          std::max(plant.rounding_error,
                   kMargin * largest_difference(whole, other.stable_response(plant.points) +
                                                           other.kept_response(plant.points)));
    }
    plant.model = joint.balanced();
  });
  return plant;
}

BalancedPlant Reducer::balance(const std::function<double(const BalancedModel&)>& wanted) {
  // The response beside a marginal mode is in no bound, so such modes are held to about rounding.
  constexpr double kKeptResidual = 1e-11;
  double aim = kInfinity, kept_before = kInfinity;
  for (bool can_grow = grow();; can_grow = grow()) {
    BasisTest now = test();
    const auto in_reach = [&] {
      return !can_grow || (now.error <= std::min(aim, options_.rtol * now.peak) &&
                           now.state_residual <= std::sqrt(options_.rtol));
    };
    if (!hidden_ && in_reach()) {
      if (add_unstable_modes(now.slowest_decay)) continue;
      now = test();
    }
    const bool settling = now.marginal_modes > 0 && now.kept_residual > kKeptResidual &&
                          now.kept_residual < std::exchange(kept_before, now.kept_residual);
    if (!in_reach() || (settling && can_grow)) continue;
    BalancedPlant plant = balanced(now);
    aim = from_root(comm_, [&] {
      return plant.peak > 0 ? std::max(wanted(plant.model), plant.rounding_error) : kInfinity;
    });
    if (!can_grow || agreed(comm_, plant.basis_error <= aim)) {
      observer_.end_progress_line();
      return plant;
    }
  }
}

bool Reducer::begin_more_accurately() {
  const bool outputs_begin = outputs_.begin_more_accurately();
  if (outputs_begin) hidden_.reset();
  return inputs_.begin_more_accurately() || outputs_begin;
}

// For a state x the joint model has ξ = VᵀE x and ζ = WᵀM x. Back, the test vectors of V give W ζ
// the part of ξ that it lacks.
std::pair<Block, Block> Reducer::maps(const BalancedModel& model, int order) {
  const auto combined = [&](const PortSpace& space, const Matrix& coefficients) {
    return space.columns() *
           from_root(comm_, [&] { return copy(pdre::columns(coefficients, 0, order)); });
  };
  Operator &dual = outputs_.pencil(), &primal = inputs_.pencil();
  if (order == 0) return {Block(dual.layout(), 0), Block(dual.layout(), 0)};
  Block left = dual.apply_et(combined(outputs_, model.left.of_outputs));
  add_scaled(left.local, 1,
             primal.inner_product().weighted(combined(inputs_, model.left.of_inputs)).local);
  const InnerProduct& product = dual.inner_product();
  const Block lacking = combined(outputs_, model.right.of_outputs);
  Block right = product.test_vectors ? product.test_vectors(lacking)
                                     : primal.solve_et(product.weighted(lacking));
  add_scaled(right.local, 1, combined(inputs_, model.right.of_inputs).local);
  const Matrix nearly_identity = dot(left, right);
  return {std::move(left),
          right * from_root(comm_, [&] { return solve_linear(nearly_identity, identity(order)); })};
}

std::vector<std::string> Reducer::notes(bool large_enough) const {
  std::vector<std::string> notes = outputs_.krylov().notes(large_enough);
  for (std::string& note : inputs_.krylov().notes(large_enough)) {
    if (std::ranges::count(notes, note) == 0) notes.push_back(std::move(note));
  }
  return notes;
}

}  // namespace pdre
