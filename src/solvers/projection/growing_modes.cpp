#include "solvers/projection/growing_modes.hpp"

#include <algorithm>
#include <cmath>

#include "solvers/projection/kept_basis.hpp"

namespace pdre {

// Modes that drive each other were measured against the horizon, and weigh more in a shorter one.
GrowingModes::GrowingModes(const Task& task, ProjectionSpace& space) : task_(task), space_(space) {
  if (task.kept == nullptr) return;
  if (task.saved && task.problem.final_time < task.saved->get<PoleState>("rule_").horizon)
    task.kept->modes.reset();
  found_ = task.kept->modes;
}

// A search is repeated only for a line further left.
int GrowingModes::add_beyond(double line) {
  const double horizon = task_.problem.final_time;
  const bool forever = std::isinf(horizon);
  if (found_ && found_->line <= line + 1 / horizon) return 0;
  const double abscissa =
      space_.krylov().spans_horizon() ? -kInfinity : space_.spectrum().range.abscissa();
  if (abscissa < line) {
    found_ = {.line = forever ? abscissa / 2 : line};
    return 0;
  }
  found_ =
      space_.subspace().add_growing_modes(space_.krylov(), {line, task_.options.rtol, horizon});
  if (task_.kept != nullptr && found_->holds_for_any_horizon) task_.kept->modes = found_;
  return found_->added;
}

}  // namespace pdre
