#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "dense/defect.hpp"
#include "dense/symmetric.hpp"
#include "dense/time_axis.hpp"
#include "reduced/bdf_schedule.hpp"
#include "reduced/equation.hpp"

namespace pdre {

using NamedMatrices = std::map<std::string, Matrix>;

/// A gain that is not Y B. It is transposed, for the inputs of the equation, and has all terms.
struct Gain {
  Matrix value;
  double scale = 0;  ///< The size that it would have without cancellation.
  /// How much less an error of Y weighs in it than in Y B.
  double sensitivity = 1;
};

/// Y at one time.
struct Value : Symmetric {
  Value() = default;
  Value(Symmetric y, std::optional<Gain> gain = {})
      : Symmetric(std::move(y)), gain(std::move(gain)) {}

  /// As for Symmetric.
  Value in_basis(View p) const;
  Value leading(int count) const;

  std::optional<Gain> gain;
  /// How the factor part follows from that of the Value before it. Its last `transient` columns
  /// take the place of that one's, and the `rise` columns before them are added to the rest.
  struct Increment {
    int rise, transient;
  };
  std::optional<Increment> increment;
};

/// A solution on its way through a list of times.
class Integration {
 public:
  virtual ~Integration() = default;

  /// A bounded amount of work. It gives Y at the next time if that was enough.
  virtual std::optional<Value> advance() = 0;
  /// Y at the next time.
  Value next();

  /// Whether it can pass over times at the cost of about one. Its Values are then factors.
  virtual bool can_skip() const { return false; }
  virtual void skip(int /*count*/) {}

  /// What IntegrationHints::known takes, for an Integration of the same equation.
  virtual NamedMatrices known() const { return {}; }
  /// What IntegrationHints::saved takes to continue from here.
  virtual NamedMatrices state() const { return {}; }
  /// The factor by which rounding errors in Y may have grown so far.
  virtual double amplification() const { return 1; }
  /// A factor by which some error of Y is known to have outgrown Y.
  virtual double proven_amplification() const { return 1; }
  /// The time and Y at the end of a step, if `advance` has just taken one that adapts.
  virtual std::optional<std::pair<double, Symmetric>> last_step() const { return std::nullopt; }
  /// The entries of the Gain at all times so far, if only the steps that were taken can give it.
  virtual Piecewise gain_table() const { return {}; }
};

/// That of an algebraic equation with this solution.
std::unique_ptr<Integration> constant_integration(Value y);

/// The user's coordinates, which may stretch an error far more than Y. For each of these S, steps
/// that adapt hold S Y Sᵀ to `rtol`.
struct Gauges {
  std::vector<Matrix> sketches = {};
  double rtol = 0;
};

struct IntegrationHints {
  Truncation truncation = Truncation::careful;
  /// How the entries of the equation are known.
  Rounding rounding = Rounding::normwise;
  /// Beyond that, its slow rates may all be off by some roundings of this.
  double slow_scale = 0;
  /// The same mathematics with other internal steps for each number, to measure their effect.
  int variant = 0;
  /// Give up on an equation that is too unstable to be quick, since a larger basis is the cure.
  bool quit_if_unstable = false;
  /// The solution at the last time on a smaller basis, if there is one.
  const Symmetric* guess = nullptr;
  /// For steps that adapt: their relative error, and the peak of the gain, if that is known.
  double step_rtol = 1e-7, gain_size = 0;
  Gauges gauges = {};
  /// Whether Integration::gain_table may be asked for.
  bool tabulates = true;
  /// The distance of the times that a later Integration will give, and what an earlier one has left
  /// for this one.
  double later_step = 0;
  NamedMatrices known = {};
  /// The state of an Integration that has given the first `done` times.
  NamedMatrices saved = {};
  int done = 0;
};

/// Slowing a mode to this many times the slow rates errs about as much as rounding then does.
constexpr double kRangeOfRotations = 2e7;

/// Why an equation may have no solution.
struct Obstacle {
  /// The relative change of the model after which it would have none.
  double distance = kInfinity;
  std::string cause = {};
};

/// A kind of small equation, and the way to solve it. Nothing here communicates, and whatever
/// solves throws Breakdown if there is no solution.
class Dynamics {
 public:
  virtual ~Dynamics() = default;

  /// Y at the ascending times. The equation must outlive the result.
  virtual std::unique_ptr<Integration> integrate(const ReducedEquation& equation,
                                                 std::vector<double> times,
                                                 const IntegrationHints& hints) const = 0;
  /// The times at which to compare bases, which cost little more than the last stored one alone.
  virtual std::vector<double> sample_times(const std::vector<double>& stored_times,
                                           double fastest_rate, bool starts_at_zero) const = 0;

  /// The part of the residual that lies in the basis when the solution y is compressed to the
  /// columns p. Nothing if the residual is not that of the continuous equation.
  virtual std::optional<Matrix> residual(const ReducedEquation& /*equation*/, const Matrix& /*y*/,
                                         View /*p*/) const {
    return std::nullopt;
  }

  /// The next smaller IntegrationHints::step_rtol, if the steps adapt to it.
  virtual std::optional<double> finer_steps(double /*step_rtol*/) const { return std::nullopt; }
  /// How much faster than the slow modes one may be. Most methods err by ε times the fastest rate.
  virtual double widest_range() const { return kInfinity; }

  /// The same equation without time-stepping error, which judges the basis and fills in between
  /// stored times.
  virtual const Dynamics& exact() const { return *this; }
  /// Whatever beside the equation and the times decides the result, for a checkpoint to compare.
  virtual std::vector<double> settings() const { return {}; }
  /// For the summary, after a comma. Empty if there is nothing to say.
  virtual std::string description() const { return {}; }

  /// The mode that comes closest to ruling out a solution of the full equation, whose projection
  /// leaves this defect.
  virtual Obstacle obstacle(const ReducedEquation& /*equation*/, const Defect& /*defect*/) const {
    return {};
  }
  /// The message for a projected equation without a solution, where a larger basis may or may not
  /// have one.
  virtual std::string failure(const Obstacle& obstacle, bool basis_may_grow) const = 0;
};

/// The differential equation, by its exact flow.
class ExactDynamics : public Dynamics {
 public:
  std::unique_ptr<Integration> integrate(const ReducedEquation& equation, std::vector<double> times,
                                         const IntegrationHints& hints) const override;
  std::optional<Matrix> residual(const ReducedEquation& equation, const Matrix& y,
                                 View p) const override;
  std::vector<double> sample_times(const std::vector<double>& stored_times, double fastest_rate,
                                   bool starts_at_zero) const override;
  std::string failure(const Obstacle& obstacle, bool basis_may_grow) const override;
};

/// The same by BDF. The times must begin with 0.
std::unique_ptr<Dynamics> bdf_dynamics(const BdfSettings& settings);

/// The difference equation of a discrete model, or of a continuous one with a sample time. The
/// times must be multiples of the period. A regulator's gain is that of the step which leads to Y,
/// and a filter's that of the step from Y on.
std::unique_ptr<Dynamics> difference_dynamics(const TimeAxis& axis, bool filter);

/// The limit of either: the stabilising solution of the algebraic equation, at the one time ∞.
/// `filter` only chooses the words of messages.
std::unique_ptr<Dynamics> algebraic_dynamics(const TimeAxis& axis, bool filter);

/// The differential equation with terms. These are their coefficients, over the time of Y.
std::unique_ptr<Dynamics> varying_dynamics(std::vector<Piecewise> coefficients);

/// The difference equation with terms. A discrete step has the coefficients at the time of the Y
/// that it starts from.
std::unique_ptr<Dynamics> varying_steps(const TimeAxis& axis, bool filter,
                                        std::vector<Piecewise> coefficients);

/// Of all these, the one for a finite horizon with no error from time steps beyond the tolerance.
/// `terms` has the coefficients, if there are any.
std::unique_ptr<Dynamics> finite_dynamics(const TimeAxis& axis, bool filter,
                                          const ReducedEquation& terms);

}  // namespace pdre
