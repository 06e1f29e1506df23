#include "io/checkpoint/migration.hpp"

#include <cmath>

#include "core/mpi.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "problem/second_order.hpp"

namespace pdre {
namespace {

// The entries of the row get these names, one each.
void split_row(SavedState& state, const char* row, const std::vector<const char*>& names) {
  const auto found = state.values.extract(row);
  for (int j = 0; !found.empty() && j < std::ssize(names); ++j)
    state.values[names[j]] = copy(columns(found.mapped(), j, 1));
}

// Version 1 packed several numbers into a row.
void name_each_number(SavedState& state) {
  split_row(state, "space", {"space_iterations"});
  split_row(state, "poles",
            {"rule_basis", "rule_steps", "rule_position", "rule_fastest_rate", "rule_horizon"});
  split_row(state, "position",
            {"dt", "position_time", "position_next_step", "position_local_tolerance",
             "position_error", "position_steps"});
}

// A basis of version 2 lacks the recurrence that made it, and so is grown again. The steps count
// on.
void drop_basis(SavedState& state) {
  const Matrix steps = state.values.at("space_iterations");
  state = {{{"space_iterations", steps},
            {"space_lost_iterations", steps},
            {"rule_horizon", state.values.at("rule_horizon")}},
           {},
           {}};
}

}  // namespace

void migrate_state(SavedState& state, int version, Type solver) {
  if (version < 2) name_each_number(state);
  if (version < 3 && solver == Type::projection) drop_basis(state);
}

// Up to version 2 the regulator of a second-order model multiplied the first half of its probes by
// (K + Kᵀ)/2 + ηM. η was a power of ten, and was not saved.
Fingerprint fingerprint_in_version(Fingerprint present, int version, Type solver,
                                   const ProblemData& problem, const Operator& pencil,
                                   const Fingerprint& saved) {
  constexpr int kMostDigits = 40;
  const auto& model = problem.source.second_order;
  if (version > 2 || solver != Type::projection || !model || problem.source.flipped) return present;
  const Layout half = Layout::of_rows(model->M), &whole = problem.layout();
  const Block probes = fingerprint_probes(whole);
  const Block first = row_shift(whole, half)(probes),
              second = row_shift(whole, half, -half.size())(probes);
  const Block of_k = product(combination({{0.5, model->K}, {0.5, explicit_transpose(model->K)}}),
                             first),
              of_m = product(model->M, first);
  for (int digits = -kMostDigits; digits <= kMostDigits; ++digits) {
    const Block forces(half, of_k.local + std::pow(10.0, digits) * View(of_m.local));
    Fingerprint earlier = pencil_fingerprint(pencil, stacked(forces, second, whole));
    earlier.insert(present.begin(), present.end());
    if (from_root(problem.comm(), [&] { return !first_difference(earlier, saved); }))
      return earlier;
  }
  return present;
}

}  // namespace pdre
