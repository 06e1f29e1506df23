#pragma once

#include <memory>

#include "problem/problem_data.hpp"

namespace pdre {

/// The Operator of a problem in control form, and the ports that go with it.
struct Plant {
  /// The linear solves are for this tolerance at least, since the probe of the loop needs them.
  static constexpr double kLoosestRtol = 1e-8;

  /// Collective. The problem must outlive this.
  Plant(const ProblemData& problem, const Options& options);

  const ProblemData& problem;
  std::unique_ptr<Operator> pencil;
  Block B, Ct;
  Matrix D;  ///< With what a descriptor system's constraints add.
};

}  // namespace pdre
