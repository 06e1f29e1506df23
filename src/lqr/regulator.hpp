#pragma once

#include <optional>

#include "lqr/law_table.hpp"
#include "lqr/stepper.hpp"
#include "pdre/lqr.hpp"

namespace pdre {

struct RegulatorData {
  Solution solution;
  std::vector<Segment> segments;
  bool tracking = false;
  mutable std::optional<LawTable> table_once_made = {};
  mutable std::function<Matrix(double t)> factors_of_input = {};

  /// Collective on the first call.
  const LawTable& table() const;
  /// What LawTable::at is, for every kind of solution. Collective like `table`. The result
  /// is collective on `comm` if the solution has a period, and otherwise does not communicate.
  std::function<Matrix(double t)> factors(MPI_Comm comm) const;
  /// The law for a plant with these coordinates. Collective like `table`.
  decltype(ControlledPlant::law) law(const LawCoordinates& coordinates) const;
};

/// Throws InputError unless the form is the one that `purpose` needs.
void require_form(Form form, Form wanted, const char* purpose);

/// Throws InputError unless the equation is that of SolutionData::plain.
void require_trackable(bool plain);

/// Throws InputError unless the regulator of the solution can run on this model.
void require_same_shape(const ProblemData& problem, const SolutionData& solution);

/// Whether Regulator::projected_system applies.
bool has_projected_system(const SolutionData& solution);

/// Collective. x0 as a column. Throws InputError unless it fits and is finite.
Block checked_state(Vec x0, const Layout& layout);

}  // namespace pdre
