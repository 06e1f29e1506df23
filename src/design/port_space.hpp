#pragma once

#include <optional>

#include "design/port_model.hpp"
#include "driver/workspace.hpp"
#include "solvers/projection/space.hpp"

namespace pdre {

/// The Krylov space of a plant's outputs, with its Operator. That of the inputs is the same for the
/// transposed plant. All functions but the accessors are collective.
class PortSpace {
 public:
  /// The states keep their order. The spectrum is found unless it is given.
  PortSpace(const ProblemData& plant, Options options, const Spectrum* spectrum = nullptr);
  PortSpace(const PortSpace&) = delete;
  PortSpace& operator=(const PortSpace&) = delete;

  /// Enough for another test to be worth its cost. False if it is invariant or at its limit.
  bool grow();
  /// Adds the modes that are not stable, however faint.
  ModesFound add_unstable_modes(double slowest_decay);
  /// Begins again, if more accurate solves or another order of them can lessen the rounding errors.
  bool begin_more_accurately();
  /// Takes V = I, which mixes no states, if the plant is small enough.
  bool begin_in_own_coordinates();

  /// The result is for rank 0 alone, and has the rounding errors of the variant that it is given.
  std::function<PortModel(int variant)> projector();

  /// The basis, and after it the open block that the defect refers to.
  const Panels& columns() const { return krylov().basis().columns(); }
  const KrylovSpace& krylov() const { return space_->krylov(); }
  Operator& pencil() const { return *workspace_.pencil; }
  const Spectrum& spectrum() const { return spectrum_; }
  /// What the constraints of a descriptor system add to D. Empty for other plants.
  Matrix feedthrough() const { return workspace_.ports ? workspace_.ports->feedthrough : Matrix(); }

 private:
  void begin_with_these_poles();
  void begin_from(SavedState state);

  Options options_;
  Workspace workspace_;
  ProblemData plant_;
  Observer unobserved_;
  Task task_;
  Spectrum spectrum_;
  std::unique_ptr<Dynamics> dynamics_;
  std::optional<ProjectionSpace> space_;
  double lowest_pole_rate_ = kInfinity;  ///< Of all that the space has taken.
  bool may_begin_again_ = true;          ///< Only once, and before modes are added.
  /// Set in the model's own coordinates, which have no poles to tell the slow modes' rate by.
  std::optional<double> own_slow_rate_;
};

}  // namespace pdre
