#pragma once

#include <memory>

#include "problem/problem_data.hpp"

namespace pdre {

/// The Operator of a problem in control form, and the ports that go with it.
struct Plant {
  /// Collective.
  Plant(const ProblemData& problem, const Options& options);

  std::unique_ptr<Operator> pencil;
  Block B, Ct;
  Matrix D;  ///< With what a descriptor system's constraints add.
};

}  // namespace pdre
