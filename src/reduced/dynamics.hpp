#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "dense/symmetric.hpp"
#include "reduced/bdf_schedule.hpp"
#include "reduced/equation.hpp"

namespace pdre {

using NamedMatrices = std::map<std::string, Matrix>;

/// A solution on its way through a list of times.
class Integration {
 public:
  virtual ~Integration() = default;

  /// A bounded amount of work. It gives Y at the next time if that was enough.
  virtual std::optional<Symmetric> advance() = 0;
  /// Y at the next time.
  Symmetric next();

  /// What IntegrationHints::saved takes to continue from here.
  virtual NamedMatrices state() const { return {}; }
  /// The factor by which rounding errors in Y may have grown so far.
  virtual double amplification() const { return 1; }
};

struct IntegrationHints {
  Truncation truncation = Truncation::careful;
  /// How the entries of the equation are known.
  Rounding rounding = Rounding::normwise;
  /// The same mathematics with other internal steps for each number, to measure their effect.
  int variant = 0;
  /// Give up on an equation that is too unstable to be quick, since a larger basis is the cure.
  bool impatient = false;
  /// The solution at the last time on a smaller basis, if there is one.
  const Symmetric* guess = nullptr;
  /// The state of an Integration that has given the first `done` times.
  NamedMatrices saved = {};
  int done = 0;
};

/// Moves a factor of Y on by multiples of one step.
class Propagator {
 public:
  virtual ~Propagator() = default;
  virtual Matrix advance(Matrix z, long count) = 0;
};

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
  /// For a regulator, which needs Y on a grid that it refines as it goes.
  virtual std::unique_ptr<Propagator> propagator(const ReducedEquation& equation,
                                                 double step) const = 0;
  /// The times at which to compare bases, which cost little more than the last stored one alone.
  virtual std::vector<double> sample_times(const std::vector<double>& stored_times,
                                           double fastest_rate, bool starts_at_zero) const = 0;

  /// The transposed gain Y B, for the inputs B of the equation.
  virtual Matrix gain(const ReducedEquation& equation, const Symmetric& y) const;
  /// Y' for the solution y, and the part of the residual of any y that lies in the basis.
  virtual Matrix slope(const ReducedEquation& equation, const Matrix& y) const;
  virtual Matrix residual(const ReducedEquation& equation, const Matrix& y, View slope) const;

  /// The same equation without time-stepping error, which judges the basis and fills in between
  /// stored times.
  virtual const Dynamics& exact() const { return *this; }
  /// Whatever beside the equation and the times decides the result, for a checkpoint to compare.
  virtual std::vector<double> settings() const { return {}; }
  /// For the summary, after a comma. Empty if there is nothing to say.
  virtual std::string description() const { return {}; }

  /// The mode that comes closest to ruling out a solution of the full equation, whose projection
  /// leaves this defect.
  virtual Obstacle obstacle(const ReducedEquation& /*equation*/, View /*defect*/) const {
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
  std::unique_ptr<Propagator> propagator(const ReducedEquation& equation,
                                         double step) const override;
  std::vector<double> sample_times(const std::vector<double>& stored_times, double fastest_rate,
                                   bool starts_at_zero) const override;
  std::string failure(const Obstacle& obstacle, bool basis_may_grow) const override;
};

/// The same by BDF. The times must begin with 0.
std::unique_ptr<Dynamics> bdf_dynamics(const BdfSettings& settings);

/// Its limit: the stabilising solution of the algebraic equation, at the one time ∞. `filter` only
/// chooses the words of messages.
std::unique_ptr<Dynamics> algebraic_dynamics(bool filter);

}  // namespace pdre
