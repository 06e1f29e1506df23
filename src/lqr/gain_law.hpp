#pragma once

#include <memory>

#include "lqr/reference.hpp"
#include "problem/solution_data.hpp"

namespace pdre {

/// The optimal input of a solution over the Riccati time t = T − τ, for every kind of time:
///
///     u = −F(t) VᵀEx − g(t) − direct (Cx − r).
///
/// Only a solution that holds Cᵀ has the last term. A law is for rank 0, does not communicate, and
/// throws Breakdown. The solution must outlive it. This base class interpolates the stored gains,
/// which serves an infinite horizon and a result without a reduced model.
class GainLaw {
 public:
  explicit GainLaw(const SolutionData& solution) : solution_(solution) {}
  virtual ~GainLaw() = default;

  /// The ℓ×k matrix F at one checked time, as accurately as the solution has it.
  virtual Matrix factor(double t) const;
  /// [F g], or F alone if g is zero, for a loop that asks at many times.
  virtual Matrix at(double t);
  /// The optimal cost from τ = 0 on, where VᵀEx is this column.
  virtual double cost(const Matrix& coordinates);
  /// g at all times, if the law follows a reference.
  virtual Piecewise feedforward() { return {}; }

 protected:
  const SolutionData& solution_;
};

/// The law that follows the reference, if there is one. The work is left to its first use. Throws
/// InputError if the solution cannot track.
std::unique_ptr<GainLaw> make_gain_law(const SolutionData& solution,
                                       const std::vector<Segment>* reference = nullptr);

/// That of a continuous model with constant coefficients over a finite horizon.
std::unique_ptr<GainLaw> flow_law(const SolutionData& solution, std::vector<Segment> segments);

/// That of any other model over a finite horizon, with a reference.
std::unique_ptr<GainLaw> tracking_law(const SolutionData& solution, std::vector<Segment> segments);

/// u = feedforward − gainᵀx at one time.
struct Feedback {
  Block gain;  ///< Kᵀ, n×ℓ.
  Matrix feedforward;

  /// Collective. The input for the first column of x.
  Matrix input(const Block& x) const { return feedforward - dot(gain, columns(x, 0, 1)); }
};

/// How a law acts on the state of a full or a projected model.
struct LawCoordinates {
  const Block& basis;  ///< The coordinates of x are basisᵀx.
  const Block* Ct;     ///< Null unless the law has a term in C of its own.
  const Weights& weights;

  /// Those of the full model, which the solution holds.
  static LawCoordinates of(const SolutionData& solution);

  /// From a value of the law, and the reference at that time.
  Feedback feedback(const Matrix& law, const Matrix& reference) const;
};

}  // namespace pdre
