#include "operators/nearby_model.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "linalg/column.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "operators/constraints.hpp"
#include "operators/held_states.hpp"
#include "operators/mass_solver.hpp"
#include "problem/second_order.hpp"

namespace pdre {
namespace {

// Of a penalty whose modes count, to the rest of its row. Rounding costs up to ε times as much.
constexpr double kBestRatio = 1e8, kLargestRatio = 1e11;

double largest(const Block& x) { return max_over_ranks(x.comm(), norm1(tr(x.local))); }

// How far each held state gives way to its neighbours or to its inertia.
Block yields_of(const Block& ratios) {
  return entrywise(ratios, [](double ratio) { return ratio > 0 ? 1 / ratio : 0; });
}

// The size of x in the held rows over that in the others.
double held_share(const Block& x, const Block& held) {
  const double size = agreed(x.comm(), norm(with_rows_scaled(x, held, 1)));
  return size > 0 ? size / agreed(x.comm(), norm(with_rows_scaled(x, complement(held), 1))) : 0;
}

// Of blocks side by side, of which the first has a layout.
Block row_sizes(const std::vector<Block*>& blocks) {
  Block sizes(blocks.front()->layout, 1);
  for (const Block* x : blocks) {
    for (int i = 0; i < x->local.rows(); ++i) sizes.local(i, 0) += norm(rows(x->local, i, 1));
  }
  return sizes;
}

// A row of a stiffness matrix sums to a few times its largest entry.
Block held_bounds(const Block& yields, const Block& held) {
  constexpr double kMargin = 32;
  return with_rows_scaled(
      entrywise(yields, [](double yield) { return kMargin * (yield + kEpsilon); }), held, 1);
}

// Crank and Nicolson's step turns a held state into its negative, up to a decay that is lost in
// rounding. A limit needs one that is not, unless the ports are so large there that it matters.
std::optional<NearbyModel> with_decaying_steps(const ProblemData& given, double rtol) {
  // The gain changes by a tenth of the decay on a heated plate, and only for the held states. Below
  // 1e-6 the search for unstable modes begins to mistake them. At 3e-8 the rounding errors of their
  // cost exceed any tolerance that asks for less.
  const double wanted = std::clamp(3 * rtol, 3e-8, 1e-6);
  constexpr double kLargestShare = 10;
  const Handle<Mat> a = as_aij(*given.source.A), e = as_aij(*given.source.E);
  const Block ratios = step_ratios(a, e), before = diagonal_of(a), after = diagonal_of(e);
  Block change(given.layout(), 1), held = change;
  for (int i = 0; i < change.local.rows() && ratios.cols() > 0; ++i) {
    const double decay = 1 + before.local(i, 0) / after.local(i, 0);
    if (ratios.local(i, 0) == 0 || decay < -8 * kEpsilon || decay >= wanted) continue;
    change.local(i, 0) = (wanted - decay) * after.local(i, 0);
    held.local(i, 0) = 1;
  }
  if (count_of(held) == 0 ||
      std::max(held_share(given.B, held), held_share(given.Ct, held)) > kLargestShare)
    return std::nullopt;
  NearbyModel nearby{
      .problem = given, .held_bounds = held_bounds(yields_of(ratios), held), .choice = wanted};
  nearby.problem.source.A = std::make_shared<Handle<Mat>>(
      SparseBuilder().add(1, a).add_diagonal(change).matrix(given.layout()));
  return nearby;
}

// Whether X(t) for t > 0 has a part in the modes of the held states.
bool cost_sees(const ProblemData& given, const Block& held) {
  const PencilSource& source = given.source;
  Block seen = given.terms.Ct.cols() > 0 ? beside(given.Ct, given.terms.Ct) : given.Ct;
  if (source.E) {
    const Handle<Mat> e = as_aij(*source.E);
    seen =
        MassSolver(source.flipped ? e.get() : explicit_transpose(e).get(), false, "").solve(seen);
  }
  return given.whole_state.any() || held_share(beside(seen, given.Z0), held) > 0;
}

// How far the solution is from its limit for a growing penalty, if that yields so much and has
// modes of this rate. They lag by as much, which counts most at the earliest time, or if the
// feedback is quick. A terminal cost or a noise in them has no limit.
double distance_from_limit(const ProblemData& given, const Options& options, const Block& held,
                           double yield, double rate) {
  // Measured on plates.
  constexpr double kOfYield = 2, kOfLag = 5, kEarliest = 0x1p-12;
  const PencilSource& source = given.source;
  if (given.Bw.cols() > 0 && given.gamma == 0 && held_share(given.Bw, held) > 1) return kInfinity;
  double earliest = kInfinity;
  if (std::isfinite(given.final_time)) {
    const Block near = source.E ? product(*source.E, held) : held;
    const auto& terminal = given.whole_state.terminal;
    if (given.axis.period == 0 &&
        (held_share(given.Z0, held) > 0 || (terminal && norm(product(*terminal, near)) > 0)))
      return kInfinity;
    earliest = std::max(stored_times(given, options).at(1) * (options.all_times ? kEarliest : 1),
                        given.axis.period);
  }
  // The values that the inputs set, and what those do to their neighbours in that time.
  const Mat a = *source.A;
  const Block inverses = entrywise(diagonal_of(a), [](double v) { return v != 0 ? 1 / v : 0; });
  const Block set = with_rows_scaled(given.B, with_rows_scaled(inverses, held, 1), 1);
  const Block moved =
      with_rows_scaled(source.flipped ? transposed_product(a, set) : product(a, set),
                       with_rows_scaled(inverses, complement(held), 1), 1);
  const auto loop_gain = [&, &weights = given.weights](const Block& x) {
    return norm(tr(weights.output_factor) * dot(given.Ct, x) * weights.input_scaling);
  };
  const double amplification =
      1 + std::pow(held_share(given.Ct, held), 2) + loop_gain(set) + loop_gain(moved);
  return agreed(given.comm(), amplification * (kOfYield * yield + kOfLag / (rate * earliest)));
}

// Inputs that set boundary values act through the penalty's own modes, and feed them back if the
// cost sees them. As the penalty grows, X and the gain tend to limits that depend on the ratios of
// those rates alone. So all are divided by one factor, as far as the tolerance allows, until
// rounding leaves both ends their digits.
std::optional<NearbyModel> with_driven_states(const ProblemData& given, const Options& options) {
  constexpr double kLeastShare = 1e3;  // Of the ports in the held rows, to count as a penalty.
  const PencilSource& source = given.source;
  const Layout& layout = given.layout();
  const Handle<Mat> a = as_aij(*source.A);
  const Block masses = source.E ? diagonal_of(*source.E) : ones(layout);
  const Block ratios = penalty_ratios(a, {layout, -1 * View(masses.local)});
  if (ratios.cols() == 0 || has_constraints(source)) return std::nullopt;
  NearbyModel nearby{given};
  ProblemData& problem = nearby.problem;
  const std::vector inputs{&problem.B, &problem.Bw, &problem.terms.B},
      outputs{&problem.Ct, &problem.terms.Ct};
  const Block held = where_positive(ratios);
  const bool by_inputs = held_share(row_sizes(inputs), held) > kLeastShare;
  if (by_inputs == (held_share(row_sizes(outputs), held) > kLeastShare) ||
      (!by_inputs && given.whole_state.any()))
    return std::nullopt;
  const auto drive = [&](Block weights, double rate) {
    problem.source.driven = std::make_shared<const DrivenStates>(
        DrivenStates{std::move(weights), rate, by_inputs != source.flipped});
  };

  const Block sizes = row_sizes(by_inputs ? inputs : outputs);
  const Block driven = entrywise(
      sizes, [least = largest(sizes) / kLeastShare](double size) { return size > least; });
  const Block of_driven = with_rows_scaled(ratios, driven, 1);
  // X has nothing in them, so they need no pole, and weigh as in the gain VᵀB.
  if (by_inputs && !cost_sees(given, held)) {
    drive(with_rows_scaled(of_driven, of_driven, 1), 0);
    return nearby;
  }
  const double ratio = typical_entry(of_driven), top = largest(of_driven);
  const Block springs = diagonal_of(a);
  const double rate =
      2 * largest(with_rows_scaled(with_rows_scaled(springs, masses, -1), driven, 1));
  const Block strong = entrywise(ratios, [&](double own) { return own > ratio / kLeastShare; });
  const auto softened = [&](Mat matrix, double factor) {
    const Handle<Mat> block = scaled(matrix, strong, strong);
    return combination({{1, combination({{1, matrix}, {-1, block}})}, {factor, block}});
  };

  double factor = 1;
  if (by_inputs && ratio > kBestRatio) {
    // A weaker penalty stays. A strong one yields to it if they share a mass or a spring.
    const Handle<Mat> rest = softened(a, 0);
    const Block ties = with_rows_scaled(
        beside(row_magnitudes(rest, layout), row_magnitudes(explicit_transpose(rest), layout)),
        with_rows_scaled(strong, entrywise(springs, [](double v) { return v != 0 ? 1 / v : 0; }),
                         1),
        1);
    const Block near = source.E ? where_positive(product(*source.E, strong)) : strong;
    const double yield = std::max(
        {largest(with_rows_scaled(yields_of(ratios), strong, 1)), largest(ties),
         largest(with_rows_scaled(with_rows_scaled(ratios, complement(strong), 1), near, 1)) /
             ratio});
    const double distance = distance_from_limit(given, options, held, yield, rate);
    factor = std::min(std::max(kBestRatio / ratio, 2 * distance / options.rtol), 1.0);
    if (factor < 1) nearby.error = distance / factor;
  }
  if (factor * ratio > kLargestRatio) {
    problem.source.needs_own_coordinates = true;
    return NearbyModel{problem};
  }

  const Block scales = entrywise(strong, [&](double mask) { return mask > 0 ? factor : 1; });
  // That gives their modes as much of the outputs as of the inputs.
  drive(entrywise(with_rows_scaled(ratios, scales, 1),
                  [&](double own) { return std::min(own, factor * top); }),
        factor * rate);
  if (factor == 1) return nearby;
  nearby.choice = factor;
  problem.source.A = std::make_shared<Handle<Mat>>(softened(a, factor));
  for (auto& term : problem.terms.A) {
    term = std::make_shared<const ModelTerms::Sparse>(
        ModelTerms::Sparse{softened(term->plain, factor), softened(term->transposed, factor)});
  }
  for (Block* x : inputs) {
    if (x->cols() > 0) *x = with_rows_scaled(*x, scales, 1);
  }
  return nearby;
}

// The T for which the held rows of k T vanish, but for the square of what a penalty yields.
Handle<Mat> equilibrium(Mat k, const Block& held) {
  Block yields = diagonal_of(k);
  for (int i = 0; i < yields.local.rows(); ++i)
    yields.local(i, 0) = held.local(i, 0) > 0 ? -1 / yields.local(i, 0) : 0;
  const Block free = complement(held);
  return SparseBuilder().add(1, scaled(k, yields, free)).add_diagonal(free).matrix(free.layout);
}

// tᵀa t, with a typical entry on the diagonal of the rows in `filled`.
Handle<Mat> on_free_states(Mat t, Mat a, const Block& filled) {
  Handle<Mat> b = sparse_product(explicit_transpose(t), sparse_product(a, t));
  if (same_entries(a, explicit_transpose(a)))
    b = combination({{0.5, b}, {0.5, explicit_transpose(b)}});
  const double typical = typical_entry(row_magnitudes(b, filled.layout));
  return SparseBuilder()
      .add(1, b)
      .add_diagonal({filled.layout, typical * View(filled.local)})
      .matrix(filled.layout);
}

// A regulator's weight on the whole state may have the penalty in it, as the energy does. The cost
// would then be that of the penalty's own modes. So the held displacements follow the others at
// once, as x = T x̂ (Guyan, AIAA J. 3, 1965), and their rows get states that are coupled to nothing.
std::optional<NearbyModel> without_held_displacements(const ProblemData& given) {
  // A penalty that yields more than the default tolerance stays in the model. On plates and beams
  // the errors of X and the gain were 0.1 to 0.4 times what it yields.
  constexpr double kLargestError = 1e-6, kShare = 0.5;
  const auto& [m, d, k] = *given.source.second_order;
  const Block ratios = penalty_ratios(k, diagonal_of(m));
  if (ratios.cols() == 0 || has_constraints(given.source)) return std::nullopt;
  const Block held =
      entrywise(ratios, [](double ratio) { return kShare <= kLargestError * ratio; });
  double error = kShare * largest(with_rows_scaled(yields_of(ratios), held, 1));

  // A weight sees the held states as an output does, unless it has no more of the penalty than the
  // energy. One without the penalty has a share of about `error` in their springs.
  const Layout& layout = given.layout();
  const Block both = stacked(held, held, layout),
              springs = stacked(held, Block(held.layout, 1), layout);
  const Block energy = stacked(diagonal_of(k), diagonal_of(m), layout);
  bool has_penalty = false;
  for (const auto& weight : {given.whole_state.running, given.whole_state.terminal}) {
    if (!weight) continue;
    const Block shares = with_rows_scaled(diagonal_of(*weight), energy, -1);
    const double of_springs = norm(with_rows_scaled(shares, springs, 1));
    has_penalty |= agreed(layout.comm(), of_springs > std::sqrt(error) * norm(shares));
    error *= std::max(held_share(shares, both), 1.0);
  }
  // The cost of the penalty's modes goes with the squares of what excites and what sees them.
  for (const Block* ports : {&given.B, &given.Ct})
    error *= 1 + std::pow(held_share(*ports, both), 2);
  if (!has_penalty || !(error <= kLargestError)) return std::nullopt;

  NearbyModel nearby{given, error};
  ProblemData& problem = nearby.problem;
  const Handle<Mat> half = equilibrium(k, held);
  problem.source = first_order_source(on_free_states(half, m, held), on_free_states(half, d, held),
                                      on_free_states(half, k, held));
  const PetscInt n = held.layout.size();
  const Handle<Mat>& t = nearby.to_given =
      SparseBuilder().add(1, half).add(1, half, n, n).matrix(layout);
  nearby.held_bounds = held_bounds(row_magnitudes(t, layout), both);
  for (auto* weight : {&problem.whole_state.running, &problem.whole_state.terminal}) {
    if (*weight)
      *weight = std::make_shared<Handle<Mat>>(on_free_states(t, **weight, Block(layout, 1)));
  }
  for (Block* ports : {&problem.B, &problem.Bw, &problem.Ct}) {
    if (ports->cols() > 0) *ports = transposed_product(t, *ports);
  }
  if (given.Z0.cols() > 0) {  // The terminal cost is made of Z0ᵀE x.
    problem.Z0 = MassSolver(explicit_transpose(*problem.source.E), is_symmetric(m), "")
                     .solve(transposed_product(t, transposed_product(*given.source.E, given.Z0)));
  }
  return nearby;
}

// A noise that moves a held displacement gives it the energy of the penalty.
std::optional<NearbyModel> with_noise_in_springs(const ProblemData& given) {
  const auto& [m, d, k] = *given.source.second_order;
  const Block ratios = penalty_ratios(k, diagonal_of(m));
  if (ratios.cols() == 0 || has_constraints(given.source)) return std::nullopt;
  const Block springs =
      stacked(entrywise(ratios, [](double ratio) { return ratio > kLargestRatio; }),
              Block(ratios.layout, 1), given.layout());
  const auto& [running, terminal] = given.whole_state;
  NearbyModel nearby{given};
  for (const auto& noise : {running, std::isinf(given.final_time) ? nullptr : terminal}) {
    if (noise && held_share(diagonal_of(*noise), springs) > std::sqrt(kEpsilon))
      nearby.problem.source.needs_own_coordinates = true;
  }
  return nearby.problem.source.needs_own_coordinates ? std::optional(std::move(nearby))
                                                     : std::nullopt;
}

}  // namespace

std::optional<NearbyModel> NearbyModel::of(const ProblemData& given, const Options& options) {
  const PencilSource& source = given.source;
  if (source.second_order) {
    if (!given.whole_state.any() || given.terms.any()) return std::nullopt;
    return source.flipped ? with_noise_in_springs(given) : without_held_displacements(given);
  }
  if (!source.A || !has_entries(*source.A) || (source.E && !has_entries(*source.E)))
    return std::nullopt;
  if (!given.axis.discrete) return with_driven_states(given, options);
  return source.E && std::isinf(given.final_time) ? with_decaying_steps(given, options.rtol)
                                                  : std::nullopt;
}

bool NearbyModel::stands_for(const NearbyModel& other) const {
  const auto rate = [](const NearbyModel& model) {
    const auto& driven = model.problem.source.driven;
    return driven ? driven->rate : model.problem.source.needs_own_coordinates ? -1 : 0;
  };
  // Sums depend on the order of the states.
  const auto close = [](double a, double b) { return std::abs(a - b) <= 1e-3 * std::abs(a); };
  return close(rate(*this), rate(other)) && (other.error < error || close(error, other.error));
}

void NearbyModel::complete(SolutionData& solution, double rtol) const {
  if (problem.source.driven && error > 0) {
    solution.notes.emplace_back(
        "the penalty was reduced, so X times the given B is not XB. Take the gain from the result");
    solution.input_rows = 0;  // The derivative would be that by the reduced B.
  }
  if (to_given != nullptr) solution.V = product(to_given, solution.V);
  solution.held_bounds = held_bounds;
  solution.error_estimate = std::max(solution.error_estimate, error);
  if (error <= rtol || !solution.converged()) return;
  solution.reject(formatted(
      "the penalty yields by %.0e, which is more than the tolerance: take a larger one", error));
}

}  // namespace pdre
