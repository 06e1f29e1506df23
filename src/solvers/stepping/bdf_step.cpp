#include "solvers/stepping/bdf_step.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "dense/lyapunov.hpp"
#include "reduced/bdf_schedule.hpp"
#include "solvers/stepping/predictor.hpp"

namespace pdre::stepping {
namespace {

// Far from the solution Newton's method only halves its error.
constexpr int kMaxNewtonSteps = 100;
constexpr int kMaxContinuations = 60;

Matrix combination(const std::vector<double>& weights, const std::vector<Matrix>& cores) {
  Matrix sum(cores.front().rows(), cores.front().cols());
  for (std::size_t i = 0; i < weights.size(); ++i) add_scaled(sum, weights[i], cores[i]);
  return sum;
}

// A stable Lyapunov equation with a semidefinite constant has a solution of the same sign.
bool contradicts_stability(const Ldlt& R, const Ldlt& solution, double error) {
  if (R.rank() == 0 || solution.rank() == 0) return false;
  const double sign = std::copysign(1.0, R.D(0, 0));
  const auto most_opposed = [&](const Matrix& D) {
    double most = 0;
    for (int i = 0; i < D.rows(); ++i) most = std::max(most, -sign * D(i, i));
    return most;
  };
  return most_opposed(R.D) == 0 &&
         most_opposed(solution.D) > 1e-3 * std::abs(solution.D(0, 0)) + 100 * error;
}

// X = H + γ F(X). The orthonormal L of every X here begins with the columns to which H refers.
struct ImplicitEquation {
  StandardForm& equation;
  const LyapunovSolver& solve_lyapunov;
  const Allowance& allowance;
  Matrix H;
  double h = 0;

  // F(X) − (X − H)/γ from the image 𝒜L, within tolerance/γ. Adds γ times its error to `lost`.
  Ldlt residual(const Ldlt& X, const Block& image, double gamma, double tolerance,
                double& lost) const {
    LdltSum R(Ldlt{X.L, {}});
    const Matrix drift = R.span.cover(image, 2.0 * X.D, tolerance / gamma / 8, R.lost) * X.D;
    const int m = R.span.size(), k = X.rank();
    const Matrix linear = resized(drift, m, m);
    const Matrix within =
        (1 / gamma) * (resized(H, k, k) - X.D) - outer(X.D * dot(X.L, equation.B()));
    R.core = linear + tr(linear) + resized(within, m, m);
    R.add({equation.W(), identity(equation.W().cols())}, tolerance / gamma / 8);
    Ldlt result = R.compressed(0.75 * tolerance / gamma);
    lost += gamma * R.lost;
    return result;
  }

  // Newton's method for the corrections Δ of X. Nothing if the start does not stabilise.
  std::optional<Inexact> newton(Ldlt X, const Block& image, double gamma) const {
    const MPI_Comm comm = equation.comm();
    double allowed = allowance(X);
    InnerError error;
    Ldlt R = residual(X, image, gamma, allowed / 8, error.size);
    for (int it = 0; it < kMaxNewtonSteps; ++it) {
      const double size = agreed(comm, gamma * norm(R.D));
      if (error.size + size <= 0.75 * allowed || size == 0) {
        return Inexact{std::move(X), error += {size}};
      }
      ClosedLoop loop = equation.closed_loop(X * equation.B());
      if (allowed == 0) {
        // The allowance depends on the size of X, which a rough solve shows.
        const Inexact rough = solve_lyapunov(loop, 1 / (2 * gamma), h, R, 1e-3 * size);
        if (std::isinf(rough.error.size)) return std::nullopt;
        allowed = allowance(rough.value) / 4;
      }
      const double tolerance = (0.7 * allowed - error.size) * 0.6;
      const Inexact delta = solve_lyapunov(loop, 1 / (2 * gamma), h, R, tolerance);
      if (std::isinf(delta.error.size)) return std::nullopt;
      if (contradicts_stability(R, delta.value, delta.error.size)) return std::nullopt;

      LdltSum sum(X);
      sum.add(delta.value, tolerance / 16);
      X = sum.value();
      error += delta.error;
      error.size += sum.lost;
      const Block gain_change = delta.value * equation.B();
      if (!error.converged) {
        return Inexact{std::move(X), error += {gamma * std::pow(norm(gain_change), 2)}};
      }

      // All that a correction leaves is its quadratic term and the inner errors. If those are too
      // large for the new X, the residual has to be computed afresh.
      const double before = std::exchange(allowed, allowance(X));
      if (error.size > 0.65 * allowed && delta.error.size > tolerance && allowed > before / 2) {
        allowed = 2 * error.size;  // The Lyapunov solver has reached the level of rounding.
      }
      if (error.size > 0.65 * allowed) {
        error.size = 0;
        R = residual(X, apply_operator(equation.drift(), X.L), gamma, allowed / 8, error.size);
      } else {
        double dropped = 0;
        const double droppable = (0.7 * allowed - error.size) / 16 / gamma;
        R = compress({gain_change, -1.0 * identity(gain_change.cols())}, droppable, dropped);
        error.size += gamma * dropped;
      }
    }
    return std::nullopt;
  }

  // Newton's method needs a start that stabilises 𝒜 − X B Bᵀ − 1/(2γ). Where `start` does not, the
  // solutions for shorter steps lead to one.
  Inexact solve_by_continuation(Ldlt start, double gamma) const {
    double reached = 0, trial = gamma;
    for (int attempt = 0; attempt < kMaxContinuations; ++attempt) {
      std::optional<Inexact> found =
          newton(start, apply_operator(equation.drift(), start.L), trial);
      if (found && trial == gamma) return std::move(*found);
      if (found) {
        start = std::move(found->value);
        const double stride = trial - std::exchange(reached, trial);
        trial = std::min(gamma, reached + 2 * stride);
      } else {
        trial = (reached + trial) / 2;
        if (trial - reached < 1e-6 * gamma) break;
      }
    }
    throw SolveError(text("a BDF step of length ", h, " has no stabilising solution that Newton's ",
                          "method can find. Reduce -dre_dt"));
  }
};

// Puts X in front, and compresses the columns that it shares with the older values.
double remember(Trajectory& past, const Ldlt& X, double h, int order, double tolerance) {
  past.cores.insert(past.cores.begin(), X.D);
  past.lengths.insert(past.lengths.begin(), h);
  past.cores.resize(std::min<std::size_t>(past.cores.size(), order + 1));
  past.lengths.resize(past.cores.size() - 1);
  Matrix all(X.rank(), 0);
  for (Matrix& core : past.cores) {
    core = resized(core, X.rank(), X.rank());
    all = beside(all, core);
  }
  DominantRange range;
  on_root(X.comm(), [&] { range = dominant_range(all, tolerance); });
  broadcast(X.comm(), range.basis);
  past.L = X.L * range.basis;
  for (Matrix& core : past.cores) core = agreed(X.comm(), congruence(range.basis, core));
  return agreed(X.comm(), range.lost);
}

}  // namespace

Step bdf_stepper(StandardForm& equation, int order, LyapunovSolver solve_lyapunov) {
  return [&equation, order, solve_lyapunov = std::move(solve_lyapunov)](
             Trajectory& past, double h, const Allowance& allowance) {
    std::vector<double> lengths = past.lengths;
    lengths.insert(lengths.begin(), h);
    const BdfStep formula = bdf_coefficients(lengths, order);
    const ImplicitEquation implicit{equation, solve_lyapunov, allowance,
                                    combination(formula.alpha, past.cores), h};
    const Block image = apply_operator(equation.drift(), past.L);
    const Matrix predicted = predict(equation, past, image, implicit.H, formula.h_beta,
                                     combination(formula.extrapolation, past.cores));
    std::optional<Inexact> X = implicit.newton({past.L, predicted}, image, formula.h_beta);
    if (!X) X = implicit.solve_by_continuation(past.newest(), formula.h_beta);
    return X->error += {remember(past, X->value, h, order, allowance(X->value) / 8)};
  };
}

}  // namespace pdre::stepping
