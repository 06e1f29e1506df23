#include "io/checkpoint/version1.hpp"

namespace pdre {
namespace {

using Names = std::vector<const char*>;

// The entries of the row get these names, one each. `rest` takes those that are left as a list.
void split_row(SavedState& state, const char* row, const Names& names, const char* rest = nullptr) {
  const auto found = state.values.extract(row);
  if (found.empty()) return;
  const Matrix& entries = found.mapped();
  const int count = static_cast<int>(names.size());
  for (int j = 0; j < count; ++j) state.values[names[j]] = copy(columns(entries, j, 1));
  if (rest != nullptr) state.values[rest] = copy(columns(entries, count, entries.cols() - count));
}

void rename(SavedState& state, const char* from, const char* to) {
  const auto found = state.values.extract(from);
  if (!found.empty()) state.values[to] = found.mapped();
}

// A table of (pole, first column, count), whose first row is the start block.
void migrate_chains(SavedState& state) {
  const auto found = state.values.extract("chains");
  if (found.empty()) return;
  const Matrix& table = found.mapped();
  state.values["chains_start_first"] = {{table(0, 1)}};
  state.values["chains_start_count"] = {{table(0, 2)}};
  int j = 0;
  for (const char* name : {"chains_poles", "chains_firsts", "chains_counts"}) {
    state.values[name] = copy(tr(part(table, 1, j++, table.rows() - 1, 1)));
  }
}

void migrate_exact_series(SavedState& state) {
  split_row(state, "series_key", {"series_columns", "series_rtol", "unused"}, "series_times");
  split_row(state, "series_progress", {"series_done", "series_lost", "series_projection_error"});
  state.values["series_last"] = outer(state.values.at("series_factor"));
  rename(state, "series_factor", "integration_factor");
  rename(state, "compression", "series_compression");
}

// It was compressed only at the end, so it serves any tolerance.
void migrate_bdf_series(SavedState& state) {
  auto& values = state.values;
  values["series_settings"] = copy(columns(values.at("bdf_key"), 2, 2));
  split_row(state, "bdf_key", {"series_columns", "series_smaller_columns", "unused", "unused"},
            "series_times");
  split_row(state, "bdf_progress",
            {"integration_steps", "series_done", "integration_initial_rate",
             "series_projection_error", "series_time_error"});
  values.at("series_done")(0, 0) += 1;
  values["smaller_steps"] = values.at("integration_steps");
  values["smaller_initial_rate"] = values.at("integration_initial_rate");
  const int k = values.at("bdf_past0").rows();
  values["series_compression"] = identity(k);
  values["series_last"] = copy(columns(values.at("bdf_past0"), 0, k));
  rename(state, "bdf_past0", "integration_past");
  rename(state, "bdf_past1", "smaller_past");
  rename(state, "bdf_exact_factor", "exact_factor");
}

}  // namespace

void migrate_from_version1(SavedState& state) {
  migrate_chains(state);
  split_row(state, "space", {"space_iterations", "space_size_at_round_start", "space_invariant"});
  if (state.values.contains("space_iterations")) state.values["space_error_left"] = {{1}};
  split_row(state, "poles",
            {"rule_basis", "rule_steps", "rule_position", "rule_fastest_rate", "rule_horizon"},
            "rule_poles");
  split_row(state, "stop", {"tests_columns", "tests_smaller_columns", "tests_next_columns"});
  split_row(state, "algebraic", {"unused", "tests_columns", "tests_smaller_columns"});
  if (state.values.contains("series_key")) migrate_exact_series(state);
  if (state.values.contains("bdf_key")) migrate_bdf_series(state);
  split_row(state, "position",
            {"dt", "position_time", "position_next_step", "position_local_tolerance",
             "position_error", "position_steps"});
  state.values.erase("unused");
}

}  // namespace pdre
