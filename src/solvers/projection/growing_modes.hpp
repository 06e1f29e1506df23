#pragma once

#include "solvers/projection/space.hpp"

namespace pdre {

/// Keeps the modes that grow in a space, and knows how far to the right the others can lie.
class GrowingModes {
 public:
  /// Takes over what the task's kept basis knows.
  GrowingModes(const Task& task, ProjectionSpace& space);

  /// Collective. Adds those beyond this real part, and returns their number.
  int add_beyond(double line);
  /// What the last search has found.
  const std::optional<ModesFound>& found() const { return found_; }

 private:
  const Task& task_;
  ProjectionSpace& space_;
  std::optional<ModesFound> found_;
};

}  // namespace pdre
