#include "solvers/stepping/newton.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "core/text.hpp"
#include "solvers/stepping/predictor.hpp"

namespace pdre::stepping {
namespace {

// Far from the solution Newton's method only halves its error.
constexpr int kMaxNewtonSteps = 100;
constexpr int kMaxContinuations = 60;

// Newton's method may use this much of a step's allowance, and computes its residual afresh when
// the inner errors alone come near that.
constexpr double kNewtonShare = 0.75;
constexpr double kInnerShare = 0.65;

// A stable Lyapunov equation with a semidefinite constant has a solution of the same sign.
bool shows_instability(const Ldlt& R, const Inexact& solution) {
  if (std::isinf(solution.error.size)) return true;
  if (solution.value.rank() == 0) return false;
  const double sign = std::copysign(1.0, R.D(0, 0));
  const auto most_opposed = [&](const Matrix& D) {
    double most = 0;
    for (int i = 0; i < D.rows(); ++i) most = std::max(most, -sign * D(i, i));
    return most;
  };
  const Matrix& D = solution.value.D;
  return most_opposed(R.D) == 0 &&
         most_opposed(D) > 1e-3 * std::abs(D(0, 0)) + 100 * solution.error.size;
}

// Newton's method for the corrections of X. They are small, so each needs few digits.
class Newton {
 public:
  Newton(const ImplicitEquation& implicit, Ldlt start, bool projects)
      : implicit_(implicit),
        equation_(implicit.equation),
        projects_(projects),
        X_(std::move(start)) {}

  // Nothing if the start does not stabilise 𝒜 − X B Bᵀ − 1/(2γ).
  std::optional<Inexact> solve() {
    compute_residual();
    for (int it = 0; !finished(); ++it) {
      if (it == kMaxNewtonSteps) return std::nullopt;
      const Inexact delta = correction();  // (𝒜 − X B Bᵀ − s)Δ + Δ(…)ᵀ + R = 0
      if (shows_instability(R_, delta)) return std::nullopt;
      const double before = residual_size();
      apply(delta);  // X ← X + Δ,  R ← −Δ B Bᵀ Δ
      if (residual_has_drifted(before)) compute_residual();
    }
    error_.size += residual_size();
    return Inexact{std::move(X_), error_};
  }

 private:
  // As an error of X.
  double residual_size() const { return agreed(X_.comm(), implicit_.gamma * norm(R_.D)); }
  double tolerance() const { return 0.6 * (0.7 * allowed_ - error_.size); }

  bool finished() const {
    const double size = residual_size();
    return error_.size + size <= kNewtonShare * allowed_ || size == 0 || !error_.converged;
  }

  // After an overshoot the projection helps again, and inner errors are not in the updated R.
  bool residual_has_drifted(double before) const {
    const bool overshot = projects_ && residual_size() > before;
    return error_.converged && (overshot || error_.size > kInnerShare * allowed_);
  }

  // R = F(X) − (X − L H Lᵀ)/γ, after X has been improved within its columns.
  void compute_residual() {
    const double gamma = implicit_.gamma;
    const int k = X_.rank();
    const Matrix H = resized(implicit_.H, k, k);
    const Block image = equation_.drift().apply(X_.L);
    if (projects_) X_.D = improved_core(equation_, X_, image, H, gamma);
    allowed_ = implicit_.allowance(X_);

    const double droppable = allowed_ / 8 / gamma;
    LdltSum R = equation_.slope(X_, image, droppable / 8);
    add_scaled(R.core, 1 / gamma, resized(H - X_.D, R.span.size(), R.span.size()));
    R_ = R.compressed(0.75 * droppable);
    error_ = {gamma * R.lost};
  }

  Inexact correction() {
    ClosedLoop loop = equation_.closed_loop(X_ * equation_.B());
    const double s = 1 / (2 * implicit_.gamma);
    if (allowed_ == 0) {
      // The allowance depends on the size of X, which a rough solve shows.
      Inexact rough = implicit_.solve_lyapunov(loop, s, implicit_.h, R_, 1e-2 * residual_size());
      if (shows_instability(R_, rough)) return rough;
      allowed_ = implicit_.allowance(rough.value) / 4;
    }
    return implicit_.solve_lyapunov(loop, s, implicit_.h, R_, tolerance());
  }

  // All that a correction leaves of the residual is its quadratic term and the inner errors.
  void apply(const Inexact& delta) {
    const double asked = tolerance();
    LdltSum sum(X_);
    sum.add(delta.value, asked / 16);
    X_ = sum.value();
    const Block gain_change = delta.value * equation_.B();
    double dropped = 0;
    R_ = compress({gain_change, -1.0 * identity(gain_change.cols())}, asked / 32 / implicit_.gamma,
                  dropped);
    error_ += delta.error;
    error_.size += sum.lost + implicit_.gamma * dropped;

    const double before = std::exchange(allowed_, implicit_.allowance(X_));
    const bool at_rounding_level = delta.error.size > asked && allowed_ > before / 2;
    if (at_rounding_level) {
      allowed_ = std::max(allowed_, 2 * error_.size);
    } else if (0 < allowed_ && allowed_ < before) {
      // The errors so far were judged by a closed loop whose stronger gain damped them more.
      error_.size *= before / allowed_;
    }
  }

  const ImplicitEquation& implicit_;
  StandardForm& equation_;
  bool projects_;
  Ldlt X_;
  Ldlt R_;
  InnerError error_;  // What R does not account for.
  double allowed_ = 0;
};

}  // namespace

Inexact solve_implicit(const ImplicitEquation& implicit, Ldlt guess, Ldlt last) {
  std::optional<Inexact> found = Newton(implicit, std::move(guess), true).solve();
  if (found) return std::move(*found);

  // For a small γ the last value stabilises, and each solution does so for a somewhat larger one.
  ImplicitEquation shorter = implicit;
  double reached = 0, stride = implicit.gamma / 2;
  for (int attempt = 0; attempt < kMaxContinuations && stride > 1e-5 * implicit.gamma; ++attempt) {
    shorter.gamma = std::min(reached + stride, implicit.gamma);
    found = Newton(shorter, last, false).solve();
    if (found && shorter.gamma == implicit.gamma) return std::move(*found);
    stride = (shorter.gamma - reached) * (found ? 2 : 0.25);
    if (!found) continue;
    last = std::move(found->value);
    reached = shorter.gamma;
  }
  throw SolveError(
      text("the BDF step of length ", implicit.h, " to t = ", implicit.time,
           " has no stabilising solution that Newton's method can find. Reduce -dre_dt"));
}

}  // namespace pdre::stepping
