// The linearly implicit Euler method, and ROS2 (Verwer, Spee, Blom and Hundsdorfer, SIAM J. Sci.
// Comput. 20, 1999), for X' = F(X) with the derivative J = F'(X):
//
//     (I − γhJ) K₁ = F(X),    (I − γhJ) K₂ = F(X + hK₁) − 2K₁,    X₊ = X + (3/2)hK₁ + (1/2)hK₂.
//
// J is the Lyapunov operator of the closed loop. F is quadratic, so with Δ₁ = γhK₁ the second stage
// needs no new value of F and has the columns of Δ₁:
//
//     (I − γhJ) Δ₂ = (1/γ − 2)Δ₁ − (h/γ) Δ₁BBᵀΔ₁,    X₊ = X + Δ₁ + Δ₂/(2γ).
//
// Order 1 has γ = 1 and X₊ = X + Δ₁.

#include "solvers/stepping/rosenbrock_step.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "core/text.hpp"
#include "dense/factor.hpp"
#include "solvers/stepping/error_measures.hpp"

namespace pdre::stepping {
namespace {

// Of the two L-stable choices, the one that never turns the sign of a decaying mode.
constexpr double kSecondOrderGamma = 1 + 1 / std::numbers::sqrt2;
constexpr int kMostAttempts = 8;

class Rosenbrock {
 public:
  Rosenbrock(StandardForm& equation, int order, LyapunovSolver solve_lyapunov)
      : equation_(equation),
        order_(order),
        gamma_(order == 1 ? 1 : kSecondOrderGamma),
        input_norm_(agreed(equation.comm(), std::sqrt(norm2(dot(equation.B(), equation.B()))))),
        solve_lyapunov_(std::move(solve_lyapunov)) {}

  InnerError operator()(Trajectory& past, double time, double h, const Allowance& allowance) const {
    const Ldlt X = past.newest();
    ClosedLoop loop = equation_.closed_loop(X * equation_.B());
    double tolerance = allowance(X);
    if (tolerance == 0) tolerance = 1e-3 * h * std::pow(norm(equation_.W()), 2);
    // The allowance and the growth of the first stage's error depend on the result.
    for (int attempt = 1;; ++attempt) {
      Inexact next = step(loop, X, h, tolerance);
      if (std::isinf(next.error.size)) {
        throw SolveError(
            text("the Rosenbrock step of length ", h, " from t = ", time,
                 " is too long for a growing mode of the closed loop. Reduce -dre_dt"));
      }
      const double wanted = allowance(next.value);
      if (next.error.size <= wanted || !next.error.converged || attempt == kMostAttempts) {
        past = {std::move(next.value.L), {std::move(next.value.D)}, {}, std::move(past.probe)};
        move_probe(equation_, past, h);
        return next.error;
      }
      tolerance *= std::max(0.5 * wanted / next.error.size, 1e-6);
    }
  }

 private:
  Inexact step(ClosedLoop& loop, const Ldlt& X, double h, double tolerance) const {
    const double share = 0.3 * tolerance;
    LdltSum slope = equation_.slope(X, equation_.drift().apply(X.L), share / 32 / (gamma_ * h));
    Inexact first = stage(loop, slope, h, share);
    if (std::isinf(first.error.size)) return first;
    LdltSum sum(X);
    sum.add(first.value, tolerance / 32);
    InnerError error = first.error;

    if (order_ == 2) {
      const auto& [L, D] = first.value;
      const Matrix gain = agreed(X.comm(), D * dot(L, equation_.B()));
      const double linear = (1 / gamma_ - 2) / (gamma_ * h), quadratic = -1 / (gamma_ * gamma_);
      LdltSum source(Ldlt{L, agreed(X.comm(), linear * D + quadratic * outer(gain))});
      Inexact second = stage(loop, source, h, share);
      if (std::isinf(second.error.size)) return second;
      sum.add({second.value.L, (0.5 / gamma_) * second.value.D}, tolerance / 32);
      const double sensitivity =
          -linear - 2 * quadratic * agreed(X.comm(), norm(gain)) * input_norm_;
      second.error.size =
          (second.error.size + gamma_ * h * sensitivity * error.size) / (2 * gamma_);
      error += second.error;
    }
    Ldlt value = sum.compressed(tolerance / 4);
    return {std::move(value), error += {sum.lost}};
  }

  // Δ with (I − γhJ)Δ = γhR, in the form of LdltSum::compressed.
  Inexact stage(ClosedLoop& loop, LdltSum& R, double h, double tolerance) const {
    const double length = gamma_ * h;
    const Ldlt compressed = R.compressed(tolerance / 8 / length);
    Inexact delta = solve_lyapunov_(loop, 1 / (2 * length), h, compressed, 0.8 * tolerance);
    delta.error.size += length * R.lost;
    return delta;
  }

  StandardForm& equation_;
  int order_;
  double gamma_;
  double input_norm_;  // ‖B‖₂.
  LyapunovSolver solve_lyapunov_;
};

}  // namespace

Step rosenbrock_stepper(StandardForm& equation, int order, LyapunovSolver solve_lyapunov) {
  return Rosenbrock(equation, order, std::move(solve_lyapunov));
}

}  // namespace pdre::stepping
