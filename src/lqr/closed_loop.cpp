#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "lqr/simulation.hpp"
#include "operators/constrained_terms.hpp"
#include "operators/make_operator.hpp"

namespace pdre {
namespace {

// A result that was read from a file need not be spread over the ranks as the model is.
const Block& in_layout(const Block& x, const Layout& layout, Block& storage) {
  if (!on_any_rank(layout.comm(), x.layout.local_rows() != layout.local_rows())) return x;
  return storage = x.cols() > 0 ? to_block(as_mat(x), layout) : Block(layout, 0);
}

Matrix sample_reference(const std::vector<Segment>& segments, const std::vector<double>& times,
                        bool discrete) {
  Matrix samples(static_cast<int>(times.size()), segments[0].value.rows());
  auto segment = segments.begin();
  for (int i = 0; i < samples.rows(); ++i) {
    // At a jump u and y are those of the time step that ends there.
    while (segment->end < times[i]) ++segment;
    assign(samples, i, 0,
           tr((discrete ? segment_at(segments, times[i]) : *segment).reference(times[i])));
  }
  return samples;
}

// No piece of a law reaches across a bend of the reference.
void tabulate_feedforward(const RegulatorData& regulator, ClosedLoop& loop) {
  const SolutionData& solution = regulator.solution.data();
  const Piecewise g = regulator.law->feedforward().on_horizon(solution.times.back(), true);
  loop.feedforward_ends = g.ends;
  loop.feedforward = -1 * tr(g.nodes());
  if (!solution.Ct) return;
  const Matrix direct = solution.weights.input_scaling * tr(solution.weights.coupling);
  for (int node = 0; node < g.nodes().cols; ++node) {
    const int piece = node / (g.degree + 1);
    const Segment& segment =
        segment_at(regulator.segments, (g.ends[piece] + g.ends[piece + 1]) / 2);
    assign(loop.feedforward, node, 0,
           tr(direct * segment.reference(g.time_of(node)) - columns(g.nodes(), node, 1)));
  }
}

// Multipliers, such as a pressure, follow from the state and may be given any value.
std::vector<std::string> notes_on_initial_state(const Block& given, const Block& consistent,
                                                const Operator& pencil) {
  const Block change(given.layout, given.local - consistent.local);
  const double share = agreed(given.comm(), norm(pencil.without_multipliers(change)) / norm(given));
  if (!(share > 1e-8)) return {};
  return {formatted(
      "x0 breaks the constraints, and was made consistent by a change of %.0e of its size", share)};
}

// An error ε of X moves the predicted cost by up to ε‖X‖‖E x0‖². With states in very different
// units that bound would explain anything, so it counts only as far as half the digits of the cost
// itself.
double explained_cost_difference(const Solution& solution, Vec x0, const ClosedLoop& loop,
                                 double simulation_rtol) {
  // The estimates are good to a factor of 3, and the simulation's local errors add up over its
  // steps.
  constexpr double kMargin = 10, kSteps = 100;
  constexpr int kProbes = 4;
  const SolutionData& data = solution.data();
  const Block x = checked_state(x0, data.V.layout);
  const Matrix y = solution.Y(data.times.back());
  const Block probes = signed_random_block(x.layout, kProbes, 5);
  const double x_norm = norm(data.V * (y * dot(data.V, probes))) * std::sqrt(3.0 / kProbes);
  // ‖E x0‖ as far as the basis sees it is enough for the mass matrices of finite elements.
  const double stretch = data.EtV && data.V.cols() > 0 ? norm(*data.EtV) / norm(data.V) : 1;
  const double cost = std::max(loop.predicted_cost, loop.controlled.cost);
  const double scale = x_norm * std::pow(stretch * norm(x), 2) + cost;

  const double estimate = std::isfinite(data.error_estimate) ? data.error_estimate : 0;
  const double error = std::max(data.options.rtol, estimate) + data.time_error_estimate;
  return agreed(x.comm(),
                kMargin * (std::min(error * scale, std::sqrt(error) * cost) + kEpsilon * scale) +
                    kSteps * simulation_rtol * cost);
}

std::string contradiction_in(const ClosedLoop& loop, const Solution& solution, Vec x0,
                             const std::string& ts_prefix) {
  if (std::isnan(loop.predicted_cost)) return {};
  const MPI_Comm comm = solution.data().V.comm();
  const double explained = explained_cost_difference(
      solution, x0, loop, Sdirk::limits(Sdirk::create(comm, ts_prefix)).rtol);
  // The cost of a game is that against the worst disturbance, and the simulation has none.
  const double excess = loop.controlled.cost - loop.predicted_cost;
  if (agreed(comm, (solution.data().gamma > 0 ? excess : std::abs(excess)) <= explained)) return {};
  return formatted(
      "the achieved cost %.6g contradicts the predicted cost %.6g, so X is not accurate for this "
      "x0. Try a smaller %s",
      loop.controlled.cost, loop.predicted_cost,
      solution.time_error_estimate() > 0 ? "-dre_dt" : "-dre_rtol");
}

}  // namespace

void require_same_shape(const ProblemData& problem, const SolutionData& solution) {
  require_form(problem.form, Form::control, "a closed loop");
  const auto shape = [](PetscInt states, const Weights& weights) {
    return text(states, " states, ", weights.D.cols(), " inputs and ", weights.D.rows(),
                " outputs");
  };
  const std::string plant = shape(problem.layout().size(), problem.weights);
  const std::string regulator = shape(solution.V.layout.size(), solution.weights);
  if (plant != regulator) {
    throw InputError(text("the model has ", plant, ", but the regulator is for ", regulator));
  }
  const auto timing = [](const TimeAxis& axis) {
    return axis.discrete     ? "discrete time"
           : axis.period > 0 ? text("the sample time ", axis.period)
                             : "continuous time";
  };
  if (problem.axis != solution.axis) {
    throw InputError(text("the model has ", timing(problem.axis), ", but the regulator is for ",
                          timing(solution.axis)));
  }
  if (problem.final_time != solution.times.back()) {
    throw InputError(text("the model has the horizon ", problem.final_time,
                          ", but the regulator is for ", solution.times.back()));
  }
}

ClosedLoop simulate(const Problem& problem, const Regulator& regulator, Vec x0,
                    const std::string& prefix) {
  const ProblemData& given = problem.data();
  const RegulatorData& data = regulator.data();
  const SolutionData& solution = data.solution.data();
  require_same_shape(given, solution);
  if (!solution.holds_x && !given.whole_state.any()) {
    throw InputError("the regulator is for a weight on the whole state: give the model that too");
  }
  Block x = checked_state(x0, given.layout());
  const LinearSolverSettings settings{.prefix = prefix, .max_factorizations = 3};
  const auto pencil = make_operator(given.source.transposed(), settings);

  // To the transposed model, x0 is what Z0 is to the model itself.
  ClosedLoop loop;
  SimulatedPlant plant{given, *pencil};
  if (std::optional<Ports> dual = pencil->restated(given.Ct, given.B, x)) {
    loop.notes = notes_on_initial_state(x, dual->Z0, *pencil);
    x = std::move(dual->Z0);
    static_cast<ProblemData&>(plant) = with_ports(
        given, {std::move(dual->Ct), std::move(dual->B), given.Z0, copy(tr(dual->feedthrough))});
    ProblemData transposed = given;
    transpose_model(transposed);
    plant.terms = restated_terms(transposed, *pencil, settings).transposed();
  }

  const LawCoordinates stored = LawCoordinates::of(solution);
  Block moved_basis, moved_ct;
  const LawCoordinates coordinates{
      in_layout(stored.basis, plant.layout(), moved_basis),
      stored.Ct != nullptr ? &in_layout(*stored.Ct, plant.layout(), moved_ct) : nullptr,
      stored.weights};

  if (solution.gamma > 0)
    loop.notes.emplace_back("the loop has no disturbance, so it costs less than the game predicts");
  loop.predicted_cost = data.predicted_cost(x0);
  std::vector<Response> responses = simulate_plant(plant, data, coordinates, beside(x, x),
                                                   data.cost_in_basis(x0), prefix + "lqr_");
  loop.controlled = std::move(responses[0]);
  loop.uncontrolled = std::move(responses[1]);
  loop.contradiction = contradiction_in(loop, data.solution, x0, prefix + "lqr_");
  if (data.tracking) {
    loop.reference = sample_reference(data.segments, loop.controlled.t, given.axis.discrete);
    on_root(given.comm(), [&] { tabulate_feedforward(data, loop); });
    broadcast(given.comm(), loop.feedforward_ends);
    broadcast(given.comm(), loop.feedforward);
  }
  try {
    if (has_projected_system(solution)) loop.projected = regulator.projected_system(x0);
  } catch (const SolveError&) {
    // The run of the full model is worth more. `projected_system` tells whoever asks why it failed.
    loop.projected.reset();
  }
  return loop;
}

}  // namespace pdre
