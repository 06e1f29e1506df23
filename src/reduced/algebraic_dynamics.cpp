#include <algorithm>
#include <cmath>

#include "dense/graded_schur.hpp"
#include "dense/riccati.hpp"
#include "reduced/obstacle.hpp"
#include "reduced/step_map.hpp"

namespace pdre {
namespace {

class Limit : public Integration {
 public:
  explicit Limit(Value y) : y_(std::move(y)) {}
  std::optional<Value> advance() override { return y_; }
  // No cheap bound is known, so rounding is always measured.
  double amplification() const override { return kInfinity; }

 private:
  Value y_;
};

class AlgebraicDynamics : public Dynamics {
 public:
  explicit AlgebraicDynamics(bool filter) : filter_(filter) {}

  std::unique_ptr<Integration> integrate(const ReducedEquation& equation,
                                         std::vector<double> /*times*/,
                                         const IntegrationHints& hints) const override {
    const int k = equation.size();
    std::optional<Matrix> guess;
    if (hints.guess != nullptr) guess = resized(hints.guess->whole(), k, k);
    Value y = solve(equation, guess ? &*guess : nullptr);
    const bool known = hints.guess != nullptr && hints.guess->size() == k;
    if (!known) require_real_margin(equation, y.whole(), hints);
    return std::make_unique<Limit>(std::move(y));
  }

  std::vector<double> sample_times(const std::vector<double>& /*stored_times*/,
                                   double /*fastest_rate*/,
                                   bool /*starts_at_zero*/) const override {
    return {kInfinity};
  }

  std::string failure(const Obstacle& obstacle, bool basis_may_grow) const override {
    const bool explained = obstacle.distance <= kLikelyObstacle;
    if (basis_may_grow && !explained) {
      return "no projected equation had a stabilising solution. Either the model has none, or it "
             "needs a larger -dre_max_it or -dre_max_columns";
    }
    return std::string("the algebraic equation has no stabilising solution") +
           (obstacle.distance > kSureObstacle ? " within working precision" : "") +
           (explained ? ": " + obstacle.cause : "") + ". A finite -dre_final_time has a solution";
  }

 protected:
  bool filter_;

 private:
  virtual Value solve(const ReducedEquation& equation, const Matrix* guess) const = 0;
  /// So many steps of Newton's method or more.
  virtual Matrix refine(const ReducedEquation& equation, const Matrix& y, int steps) const = 0;
  /// How far the closed loop is from being unstable.
  virtual double margin(const ReducedEquation& equation, const Matrix& y) const = 0;

  // Rounding can feign a solution by making a hidden mode visible. The closed loop then owes its
  // margin to the rounding errors: it grows with their root of at most twice the mode's
  // multiplicity. Or it owes it to Newton's method, which halves it in each step.
  void require_real_margin(const ReducedEquation& equation, const Matrix& y,
                           const IntegrationHints& hints) const {
    constexpr double kLargerErrors = 1e3, kSameMargin = 1.2;
    constexpr int kNewtonSteps = 4, kTrials = 5;
    if (obstacle(equation, {Matrix(0, equation.size())}).distance > kLikelyObstacle) return;
    // A margin of noise repeats itself by chance about one time in ten.
    const double own = margin(equation, y);
    for (int seed = 9; seed < 9 + kTrials; ++seed) {
      ReducedEquation other = with_rounding_errors(equation, hints.rounding, seed, kLargerErrors);
      add_to_diagonal(other.A, kLargerErrors * 40 * kEpsilon * hints.slow_scale);
      const Matrix other_y = refine(other, y, kNewtonSteps);
      const double ratio = margin(other, other_y) / own;
      if (!(std::abs(std::log(ratio)) < std::log(kSameMargin)) || norm(other_y - y) > norm(y) / 2) {
        throw Breakdown("the stabilising solution is one of rounding errors");
      }
    }
  }
};

class ContinuousLimit : public AlgebraicDynamics {
 public:
  using AlgebraicDynamics::AlgebraicDynamics;

  std::optional<Matrix> residual(const ReducedEquation& equation, const Matrix& y,
                                 View p) const override {
    return riccati_residual(equation.A, equation.B, outer(tr(equation.C)),
                            congruence(tr(p), congruence(p, y)));
  }

  Obstacle obstacle(const ReducedEquation& equation, const Defect& defect) const override {
    return nearest_obstacle(equation, defect, {}, filter_);
  }

 private:
  // The Hamiltonian and the closed loop of a graded equation cannot be rotated. Its solution is
  // also the fixed point of its flow over a slow time, in which the fast modes have only to be
  // gone.
  static bool graded(const ReducedEquation& equation) { return equation.graded_about < kInfinity; }

  Value solve(const ReducedEquation& equation, const Matrix* guess) const override {
    if (graded(equation)) {
      const StepMap step = StepMap::of_flow(equation);
      const Matrix z = graded_factor(step.fixed_point(guess), 16 * kEpsilon);
      return Symmetric::of_matrix(outer(image_of(step.map(), z, Truncation::careful)));
    }
    const Matrix w = outer(tr(equation.C));
    std::optional<Matrix> y;
    // Without a cost the answer for a stable model is zero, and not noise around it.
    if (guess != nullptr || norm(w) == 0) {
      const Matrix start = norm(w) > 0 ? *guess : Matrix(w.rows(), w.rows());
      y = unless_it_breaks_down([&] { return refine(equation, start, 0); });
    }
    return Symmetric::of_matrix(y ? std::move(*y) : solve_riccati(equation.A, equation.B, w));
  }

  Matrix refine(const ReducedEquation& equation, const Matrix& y, int steps) const override {
    if (graded(equation)) return StepMap::of_flow(equation).refined(y, steps);
    return refine_riccati(equation.A, equation.B, outer(tr(equation.C)), y, steps);
  }

  double margin(const ReducedEquation& equation, const Matrix& y) const override {
    double least = kInfinity;
    const Matrix closed_loop = equation.A - equation.B * tr(y * equation.B);
    for (const auto value : graded_schur(closed_loop, equation.graded_about).values)
      least = std::min(least, -value.real());
    return least;
  }
};

class DifferenceLimit : public AlgebraicDynamics {
 public:
  DifferenceLimit(const TimeAxis& axis, bool filter) : AlgebraicDynamics(filter), axis_(axis) {}

  // Sampling hides two modes whose frequencies differ by a multiple of its own.
  Obstacle obstacle(const ReducedEquation& equation, const Defect& defect) const override {
    Obstacle own = nearest_obstacle(equation, defect, axis_, filter_);
    if (axis_.discrete || own.distance <= kLikelyObstacle) return own;
    const auto sampled = unless_it_breaks_down([&] {
      const FlowMap map = StepMap(equation, axis_, 0, filter_).map();
      return nearest_obstacle({map.F.whole(), map.L, copy(tr(map.Z)), {}},
                              {axis_.period * View(defect.rows)}, {.discrete = true}, filter_);
    });
    if (!sampled || sampled->distance >= own.distance) return own;
    return {sampled->distance,
            "with this -dre_sample_time, from one sample to the next, " + sampled->cause};
  }

 private:
  Value solve(const ReducedEquation& equation, const Matrix* guess) const override {
    const StepMap step(equation, axis_, 0, filter_);
    Matrix y = step.fixed_point(guess);
    Gain gain = step.gain(graded_factor(y, 16 * kEpsilon));
    return {Symmetric::of_matrix(std::move(y)), std::move(gain)};
  }

  Matrix refine(const ReducedEquation& equation, const Matrix& y, int steps) const override {
    return StepMap(equation, axis_, 0, filter_).refined(y, steps);
  }

  double margin(const ReducedEquation& equation, const Matrix& y) const override {
    double least = kInfinity;
    for (const auto change :
         eigenvalues(StepMap(equation, axis_, 0, filter_).closed_loop_change(y))) {
      least = std::min(least, -2 * change.real() - std::norm(change));
    }
    return least;
  }

  TimeAxis axis_;
};

}  // namespace

std::unique_ptr<Integration> constant_integration(Value y) {
  return std::make_unique<Limit>(std::move(y));
}

std::unique_ptr<Dynamics> algebraic_dynamics(const TimeAxis& axis, bool filter) {
  if (axis.period > 0) return std::make_unique<DifferenceLimit>(axis, filter);
  return std::make_unique<ContinuousLimit>(filter);
}

}  // namespace pdre
