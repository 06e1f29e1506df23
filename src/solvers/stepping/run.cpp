#include "solvers/stepping/run.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"

namespace pdre::stepping {
namespace {

Matrix as_column(const std::vector<double>& values) {
  const int count = static_cast<int>(values.size());
  return copy(View(values.data(), count, 1, count));
}

std::vector<double> as_vector(const Matrix& column) {
  return {column.data(), column.data() + column.size()};
}

// Calls visit(name, number) for the run's single numbers, whether to save or to restore them.
template <class AnyRun, class Visit>
void for_each_number(AnyRun& run, const Visit& visit) {
  visit("time", run.time);
  visit("steps", run.steps);
  visit("tightening", run.tightening);
  visit("halved_rtol", run.halved_rtol);
  visit("time_error", run.time_error);
  visit("inner_converged", run.inner_converged);
  visit("gain_hidden", run.gain_hidden);
  visit("error_sum", run.growth.sum);
  visit("x_norm", run.growth.x_norm);
}

void save(State& state, const std::string& name, const Trajectory& trajectory) {
  state.blocks[name] = {trajectory.L.local};
  state.blocks[name + "_probe"] = {trajectory.probe.local};
  state.values[name + "_lengths"] = as_column(trajectory.lengths);
  for (std::size_t i = 0; i < trajectory.cores.size(); ++i) {
    state.values[text(name, "_core_", i)] = trajectory.cores[i];
  }
}

class Reader {
 public:
  Reader(SavedState saved, Layout layout) : saved_(std::move(saved)), layout_(std::move(layout)) {}

  const Matrix& matrix(const std::string& name) const {
    const auto found = saved_.values.find(name);
    if (found == saved_.values.end()) throw InputError("the checkpoint lacks the value " + name);
    return found->second;
  }

  double number(const std::string& name) const { return as_vector(matrix(name)).at(0); }

  Block take_block(const std::string& name) {
    Block whole(layout_, 0);
    for (const Block& piece : std::exchange(saved_.blocks[name], {})) whole = beside(whole, piece);
    return whole;
  }

  Trajectory take_trajectory(const std::string& name) {
    Trajectory trajectory{
        take_block(name), {}, as_vector(matrix(name + "_lengths")), take_block(name + "_probe")};
    for (std::size_t i = 0; i <= trajectory.lengths.size(); ++i) {
      trajectory.cores.push_back(matrix(text(name, "_core_", i)));
    }
    return trajectory;
  }

  // Those at the wanted times up to `end`, if there is one for each.
  std::optional<Snapshots> take_snapshots(const std::vector<double>& wanted, double end) {
    const std::vector<double> times = as_vector(matrix("stored_times"));
    Snapshots kept(take_block("basis"));
    std::size_t i = 0;
    for (const double time : wanted) {
      if (time > end && !same_time(time, end)) break;
      while (i < times.size() && !same_time(times[i], time)) ++i;
      if (i == times.size()) return std::nullopt;
      const int index = static_cast<int>(i++);
      on_root(layout_.comm(), [&] { kept.cores.push_back(saved_.series["cores"][index]); });
      kept.times.push_back(time);
      kept.units.push_back(matrix("stored_units")(index, 0));
      kept.errors.push_back(matrix("stored_errors")(index, 0));
    }
    return kept;
  }

 private:
  SavedState saved_;
  Layout layout_;
};

}  // namespace

Run::Run(const Ldlt& X0)
    : full{X0.L, {X0.D}, {}, Block(X0.L.layout, 0)},
      halved(full),
      snapshots(Block(X0.L.layout, 0)) {}

bool same_time(double a, double b) { return std::abs(a - b) <= 16 * kEpsilon * std::max(a, b); }

State state_of(const Run& run, const TimeGrid& grid, const Options& options) {
  State state;
  const auto save_number = [&](const char* name, double value) { state.values[name] = {{value}}; };
  save_number("order", grid.order);
  save_number("dt", grid.dt);
  save_number("rtol", options.rtol);
  save_number("max_it", options.max_it);
  save_number("max_columns", options.max_columns);
  for_each_number(run, save_number);
  save(state, "full", run.full);
  save(state, "halved", run.halved);
  state.blocks["basis"] = run.snapshots.basis.columns().views();
  state.series["cores"] = &run.snapshots.cores;
  state.values["stored_times"] = as_column(run.snapshots.times);
  state.values["stored_units"] = as_column(run.snapshots.units);
  state.values["stored_errors"] = as_column(run.snapshots.errors);
  return state;
}

std::optional<Run> resumed_run(SavedState saved, const Layout& layout, const TimeGrid& grid,
                               const Options& options) {
  Reader reader(std::move(saved), layout);
  const double time = reader.number("time");
  const auto reached = [&](const TimeGrid::Point& point) { return same_time(point.time, time); };
  const bool may_do_better = reader.number("inner_converged") == 0 &&
                             (reader.number("max_it") != options.max_it ||
                              reader.number("max_columns") != options.max_columns);
  if (reader.number("order") != grid.order || may_do_better ||
      std::abs(reader.number("dt") - grid.dt) > 1e-8 * grid.dt ||
      std::ranges::none_of(grid.points, reached)) {
    return std::nullopt;
  }
  std::optional<Snapshots> snapshots = reader.take_snapshots(grid.stored_times, time);
  const double rtol = options.rtol;
  if (!snapshots || (rtol < reader.number("rtol") && snapshots->largest_error() > rtol / 2)) {
    return std::nullopt;
  }
  Run run({Block(layout, 0), {}});
  for_each_number(run, [&]<class Number>(const char* name, Number& value) {
    value = static_cast<Number>(reader.number(name));
  });
  run.full = reader.take_trajectory("full");
  run.halved = reader.take_trajectory("halved");
  run.snapshots = std::move(*snapshots);
  return run;
}

}  // namespace pdre::stepping
