#include "solvers/stepping/run.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"

namespace pdre::stepping {
namespace {

// What the steps of a run depend on.
struct Settings {
  int order = 0;
  double dt = 0, rtol = 0;
  int max_it = 0, max_columns = 0;

  void fields(const auto& visit) {
    visit("order", order);
    visit("dt", dt);
    visit("rtol", rtol);
    visit("max_it", max_it);
    visit("max_columns", max_columns);
  }
};

void save(State& state, const std::string& name, const Trajectory& trajectory) {
  state.blocks[name] = {trajectory.L.local};
  state.blocks[name + "_probe"] = {trajectory.probe.local};
  state.values[name + "_lengths"] = as_row(trajectory.lengths);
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

  Block take_block(const std::string& name) {
    Block whole(layout_, 0);
    for (const Block& piece : std::exchange(saved_.blocks[name], {})) whole = beside(whole, piece);
    return whole;
  }

  Trajectory take_trajectory(const std::string& name) {
    Trajectory trajectory{
        take_block(name), {}, entries_of(matrix(name + "_lengths")), take_block(name + "_probe")};
    for (std::size_t i = 0; i <= trajectory.lengths.size(); ++i) {
      trajectory.cores.push_back(matrix(text(name, "_core_", i)));
    }
    return trajectory;
  }

  // Those at the wanted times up to `end`, if there is one for each.
  std::optional<Snapshots> take_snapshots(const std::vector<double>& wanted, double end) {
    const std::vector<double> times = entries_of(matrix("stored_times"));
    Snapshots kept(take_block("basis"));
    std::size_t i = 0;
    for (const double time : wanted) {
      if (time > end && !same_time(time, end)) break;
      while (i < times.size() && !same_time(times[i], time)) ++i;
      if (i == times.size()) return std::nullopt;
      const int index = static_cast<int>(i++);
      on_root(layout_.comm(), [&] { kept.cores.push_back(saved_.series["cores"][index]); });
      kept.times.push_back(time);
      kept.units.push_back(entries_of(matrix("stored_units")).at(index));
      kept.errors.push_back(entries_of(matrix("stored_errors")).at(index));
    }
    return kept;
  }

 private:
  SavedState saved_;
  Layout layout_;
};

}  // namespace

Run::Run(const Ldlt& X0)
    : full{X0.L, {X0.D}, {}, Block(X0.L.layout, 0)}, snapshots(Block(X0.L.layout, 0)) {}

bool same_time(double a, double b) { return std::abs(a - b) <= 16 * kEpsilon * std::max(a, b); }

State state_of(const Run& run, const TimeGrid& grid, const Options& options) {
  State state;
  state.put("", Settings{grid.order, grid.dt, options.rtol, options.max_it, options.max_columns});
  state.put<RunStatus>("", run);
  save(state, "full", run.full);
  state.blocks["basis"] = run.snapshots.basis.columns().views();
  state.series["cores"] = &run.snapshots.cores;
  state.values["stored_times"] = as_row(run.snapshots.times);
  state.values["stored_units"] = as_row(run.snapshots.units);
  state.values["stored_errors"] = as_row(run.snapshots.errors);
  return state;
}

std::optional<Run> resumed_run(SavedState saved, const Layout& layout, const TimeGrid& grid,
                               const Options& options) {
  const auto was = saved.get<Settings>("");
  const auto status = saved.get<RunStatus>("");
  const auto reached = [&](const TimeGrid::Point& at) { return same_time(at.time, status.time); };
  const bool may_do_better = !status.inner_converged && (was.max_it != options.max_it ||
                                                         was.max_columns != options.max_columns);
  if (was.order != grid.order || may_do_better || std::abs(was.dt - grid.dt) > 1e-8 * grid.dt ||
      std::ranges::none_of(grid.points, reached)) {
    return std::nullopt;
  }
  Reader reader(std::move(saved), layout);
  std::optional<Snapshots> snapshots = reader.take_snapshots(grid.stored_times, status.time);
  if (!snapshots || (options.rtol < was.rtol && snapshots->largest_error() > options.rtol / 2)) {
    return std::nullopt;
  }
  Run run({Block(layout, 0), {}});
  static_cast<RunStatus&>(run) = status;
  run.full = reader.take_trajectory("full");
  run.snapshots = std::move(*snapshots);
  return run;
}

}  // namespace pdre::stepping
