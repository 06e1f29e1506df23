#include <algorithm>
#include <cmath>

#include "dense/riccati.hpp"
#include "reduced/dynamics.hpp"
#include "reduced/obstacle.hpp"

namespace pdre {
namespace {

Matrix stabilising_solution(const ReducedEquation& equation, const Symmetric* guess) {
  const int k = equation.size();
  const Matrix w = outer(tr(equation.C));
  // Without a cost the answer for a stable model is zero, and not noise around it.
  if (guess != nullptr || norm(w) == 0) {
    const Matrix start = norm(w) > 0 ? resized(guess->whole(), k, k) : Matrix(k, k);
    const auto refined =
        unless_it_breaks_down([&] { return refine_riccati(equation.A, equation.B, w, start); });
    if (refined) return *refined;
  }
  return solve_riccati(equation.A, equation.B, w);
}

double stability_margin(const ReducedEquation& equation, const Matrix& y) {
  double margin = kInfinity;
  for (const auto value : eigenvalues(equation.A - equation.B * tr(y * equation.B))) {
    margin = std::min(margin, -value.real());
  }
  return margin;
}

// Rounding can feign a solution by making a hidden mode visible. The closed loop then owes its
// margin to the rounding errors: it grows with their root of at most twice the mode's multiplicity.
// Or it owes it to Newton's method, which halves it in each step.
void require_real_margin(const ReducedEquation& equation, const Matrix& y, Rounding rounding) {
  constexpr double kLargerErrors = 1e3, kSameMargin = 1.2;
  constexpr int kNewtonSteps = 4, kTrials = 5;
  if (nearest_obstacle(equation, Matrix(0, equation.size()), false).distance > kLikelyObstacle) {
    return;
  }
  // A margin of noise repeats itself by chance about one time in ten.
  const double margin = stability_margin(equation, y);
  for (int seed = 9; seed < 9 + kTrials; ++seed) {
    const ReducedEquation other = with_rounding_errors(equation, rounding, seed, kLargerErrors);
    const Matrix other_y = refine_riccati(other.A, other.B, outer(tr(other.C)), y, kNewtonSteps);
    const double ratio = stability_margin(other, other_y) / margin;
    if (!(std::abs(std::log(ratio)) < std::log(kSameMargin)) || norm(other_y - y) > norm(y) / 2) {
      throw Breakdown("the stabilising solution is one of rounding errors");
    }
  }
}

class Limit : public Integration, public Propagator {
 public:
  explicit Limit(Matrix y = {}) : y_(std::move(y)) {}
  std::optional<Symmetric> advance() override { return Symmetric::of_matrix(y_); }
  Matrix advance(Matrix z, long /*count*/) override { return z; }
  // No cheap bound is known, so rounding is always measured.
  double amplification() const override { return kInfinity; }

 private:
  Matrix y_;
};

class AlgebraicDynamics : public Dynamics {
 public:
  explicit AlgebraicDynamics(bool filter) : filter_(filter) {}

  std::unique_ptr<Integration> integrate(const ReducedEquation& equation,
                                         std::vector<double> /*times*/,
                                         const IntegrationHints& hints) const override {
    Matrix y = stabilising_solution(equation, hints.guess);
    const bool known = hints.guess != nullptr && hints.guess->size() == equation.size();
    if (!known) require_real_margin(equation, y, hints.rounding);
    return std::make_unique<Limit>(std::move(y));
  }

  std::unique_ptr<Propagator> propagator(const ReducedEquation& /*equation*/,
                                         double /*step*/) const override {
    return std::make_unique<Limit>();
  }

  std::vector<double> sample_times(const std::vector<double>& /*stored_times*/,
                                   double /*fastest_rate*/,
                                   bool /*starts_at_zero*/) const override {
    return {kInfinity};
  }

  Matrix slope(const ReducedEquation& /*equation*/, const Matrix& y) const override {
    return {y.rows(), y.cols()};
  }

  Obstacle obstacle(const ReducedEquation& equation, View defect) const override {
    return nearest_obstacle(equation, defect, filter_);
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

 private:
  bool filter_;
};

}  // namespace

std::unique_ptr<Dynamics> algebraic_dynamics(bool filter) {
  return std::make_unique<AlgebraicDynamics>(filter);
}

}  // namespace pdre
