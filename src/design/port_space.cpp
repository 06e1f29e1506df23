#include "design/port_space.hpp"

#include "core/mpi.hpp"
#include "linalg/column.hpp"
#include "operators/first_order_form.hpp"

namespace pdre {
namespace {

ProblemData with_restated_ports(ProblemData plant, const std::optional<Ports>& ports) {
  if (!ports) return plant;
  plant.B = ports->B;
  plant.Ct = ports->Ct;
  return plant;
}

}  // namespace

PortSpace::PortSpace(const ProblemData& plant, Options options, const Spectrum* spectrum)
    : options_(std::move(options)),
      workspace_(plant, options_, std::nullopt),
      plant_(with_restated_ports(plant, workspace_.ports)),
      task_{plant_, options_, pencil(), unobserved_, std::nullopt},
      spectrum_(spectrum != nullptr ? *spectrum : spectrum_of(task_)),
      dynamics_(exact_dynamics(kInfinity, Form::control, plant.axis, {})),
      space_(std::in_place, task_, spectrum_, *dynamics_, make_arnoldi_space) {}

bool PortSpace::grow() {
  // A test costs the cube of the size, which is nothing beside a round at first.
  constexpr int kCheap = 200;
  constexpr double kFarBelow = 100;
  const int before = space_->size();
  const auto can_grow = [&] { return !krylov().invariant() && !krylov().at_limit(); };
  if (!can_grow()) return false;
  while (space_->size() <= (before < kCheap ? 1.1 : 1.25) * before && can_grow()) {
    lowest_pole_rate_ = std::min(lowest_pole_rate_, krylov().lowest_pole_rate());
    space_->grow();
    if (may_begin_again_ && krylov().lowest_pole_rate() > kFarBelow * lowest_pole_rate_)
      begin_with_these_poles();
  }
  return true;
}

// A first guess at the poles of a nearly singular A lies far below all other modes, and a step with
// it leaves those an error in proportion. The factorizations are kept.
void PortSpace::begin_with_these_poles() {
  PoleState rule = krylov().poles().state();
  rule.steps = rule.position = 0;
  const int iterations = krylov().iterations();
  State state;
  state.put("rule_", rule);
  state.put("space_", KrylovSpace::Status{.iterations = iterations,
                                          .lost_iterations = iterations,
                                          .full_accuracy = krylov().status().full_accuracy,
                                          .in_turn = krylov().status().in_turn});
  begin_from({std::move(state.values), {}, {}});
}

void PortSpace::begin_from(SavedState state) {
  task_.saved = std::move(state);
  space_.emplace(task_, spectrum_, *dynamics_, make_arnoldi_space);
  may_begin_again_ = false;
}

// Unit boundary rows in both A and E are modes at 1 that are no part of the plant. A search for a
// finite horizon leaves out the rows that the space has not reached.
ModesFound PortSpace::add_unstable_modes(double slowest_decay) {
  may_begin_again_ = false;
  const Block rates = pencil().isolated_rates();
  const bool unit_rows = rates.cols() > 0 && count_of(where_positive(rates)) > 0;
  return space_->subspace().add_growing_modes(
      space_->krylov(),
      {.rtol = options_.rtol,
       .horizon = unit_rows ? 2 / std::min(slowest_decay, spectrum_.rates.bulk) : kInfinity,
       .least_new_part = 1e-6});
}

bool PortSpace::begin_more_accurately() {
  const auto project = space_->projector(space_->size());
  std::optional<SavedState> state =
      space_->for_more_accuracy(from_root(plant_.comm(), [&] { return project(0).solve_error; }));
  if (state) begin_from(std::move(*state));
  return state.has_value();
}

// Its products would lose the slow modes of a structure, and leave the constraints.
bool PortSpace::begin_in_own_coordinates() {
  constexpr int kMostStates = 1000;  // As in a solve.
  if (own_slow_rate_ || workspace_.ports ||
      plant_.layout().size() > std::min(kMostStates, options_.max_columns) ||
      (!plant_.axis.discrete && structure_of(plant_.source, options_.prefix)))
    return false;
  own_slow_rate_ = krylov().lowest_pole_rate();
  task_.saved.reset();
  space_.emplace(task_, spectrum_, *dynamics_, make_whole_space);
  return true;
}

std::function<PortModel(int)> PortSpace::projector() {
  return [this, project = space_->projector(space_->size())](int variant) {
    Projection projection = project(variant);
    if (own_slow_rate_ && variant > 0) {
      projection.model.A =
          with_rounding_errors(projection.model.equation, projection.rounding, variant).A;
    }
    return PortModel(projection, spectrum_, own_slow_rate_.value_or(krylov().lowest_pole_rate()));
  };
}

}  // namespace pdre
