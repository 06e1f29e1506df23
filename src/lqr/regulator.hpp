#pragma once

#include "lqr/gain_law.hpp"
#include "pdre/lqr.hpp"
#include "problem/problem_data.hpp"

namespace pdre {

struct RegulatorData {
  Solution solution;
  std::vector<Segment> segments;
  bool tracking = false;
  std::unique_ptr<GainLaw> law;

  /// Collective on the ranks of the coordinates, of which the first must be the solution's first.
  Feedback feedback(const LawCoordinates& coordinates, double t, const Matrix& reference) const;
  /// Collective. The cost from x0. Without X it is that of the part of x0 that the basis holds.
  double cost_in_basis(Vec x0) const;
  /// Collective. The cost from x0, or NaN without X.
  double predicted_cost(Vec x0) const;
};

/// Throws InputError unless the form is the one that `purpose` needs.
void require_form(Form form, Form wanted, const char* purpose);

/// Throws InputError unless the regulator of the solution can run on this model.
void require_same_shape(const ProblemData& problem, const SolutionData& solution);

/// Whether Regulator::projected_system applies.
bool has_projected_system(const SolutionData& solution);

/// Collective. x0 as a column. Throws InputError unless it fits and is finite.
Block checked_state(Vec x0, const Layout& layout);

}  // namespace pdre
