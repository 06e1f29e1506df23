#include "solvers/stepping/strang_step.hpp"

#include <algorithm>
#include <cmath>
#include <deque>

#include "core/mpi.hpp"
#include "dense/factor.hpp"

namespace pdre::stepping {
namespace {

// The flow of X' = −X B Bᵀ X is (I + τ X B Bᵀ)⁻¹X. Returns z with L z zᵀLᵀ for that, in orthogonal
// columns of falling size. Working on factors keeps X semidefinite, however much of it cancels.
Matrix quadratic_flow(const Ldlt& X, const Block& B, double tau) {
  const Matrix input = dot(X.L, B);
  return from_root(X.comm(), [&] {
    Matrix z = semidefinite_factor(X.D, 0);
    if (z.cols() == 0) return z;
    const Matrix gain = std::sqrt(tau) * (tr(input) * z);
    z = divide_triangular(z, triangular_factor(above(gain, identity(z.cols()))));
    return z * symmetric_eigen(outer(tr(z))).vectors;
  });
}

class Strang {
 public:
  Strang(StandardForm& equation, std::function<KrylovPlan(double)> plan)
      : equation_(equation), plan_(std::move(plan)) {}

  InnerError operator()(Trajectory& past, double /*time*/, double h, const Allowance& allowance) {
    const Matrix z = quadratic_flow(past.newest(), equation_.B(), h / 2);
    const Block Z = past.L * z;
    double allowed = allowance({past.L, agreed(Z.comm(), outer(z))});
    if (allowed == 0) allowed = 1e-3 * h * std::pow(norm(equation_.W()), 2);
    // The allowance depends on the result, so a step in which X shrinks much is done again.
    for (int attempt = 1;; ++attempt) {
      Inexact X = linear_flow(Z, h, allowed);
      X.value.D = agreed(Z.comm(), outer(quadratic_flow(X.value, equation_.B(), h / 2)));
      const double wanted = allowance(X.value);
      if (X.error.size <= wanted || allowed <= wanted || !X.error.converged || attempt == 8) {
        Block probe = moved_probe(past.probe, {Z, identity(Z.cols())}, X.value, h);
        past = {std::move(X.value.L), {std::move(X.value.D)}, {}, std::move(probe)};
        return X.error;
      }
      allowed = wanted;
    }
  }

 private:
  struct Integral {
    double h = 0;
    double tolerance = 0;
    Inexact term;
  };

  Inexact linear_flow(const Block& Z, double h, double tolerance) {
    Inexact X = exponential_action(equation_.drift(), h, Z, 0.6 * tolerance, plan_(h));
    const Inexact& forced = integral(h, 0.1 * tolerance);
    LdltSum sum(X.value);
    sum.add(forced.value, 0.05 * tolerance);
    X.value = sum.compressed(0.15 * tolerance);
    X.error += forced.error;
    X.error.size += sum.lost;
    return X;
  }

  // The derivative of the quadratic flow is I − τ X B Bᵀ, with the X that the flow ends at.
  Block moved_probe(Block probe, const Ldlt& after_first, const Ldlt& after_last, double h) {
    if (probe.cols() == 0) return probe;
    const auto through_quadratic = [&](const Ldlt& X) {
      add_product(probe.local, -h / 2, (X * equation_.B()).local, dot(equation_.B(), probe));
    };
    through_quadratic(after_first);
    const double tolerance = 1e-4 * std::pow(norm(probe), 2);
    const Ldlt moved = exponential_action(equation_.drift(), h, probe, tolerance, plan_(h)).value;
    probe = moved.L * from_root(probe.comm(), [&] { return semidefinite_factor(moved.D, 0); });
    through_quadratic(after_last);
    return probe;
  }

  // It is the same in all steps of one length, so it is computed with accuracy to spare.
  const Inexact& integral(double h, double tolerance) {
    for (const Integral& known : integrals_) {
      if (std::abs(known.h - h) <= 1e-13 * h && known.tolerance <= tolerance) return known.term;
    }
    if (integrals_.size() == 4) integrals_.pop_back();
    const double tighter = tolerance / 30;
    integrals_.push_front(
        {h, tighter, exponential_integral(equation_.drift(), h, equation_.W(), tighter, plan_(h))});
    return integrals_.front().term;
  }

  StandardForm& equation_;
  std::function<KrylovPlan(double)> plan_;
  std::deque<Integral> integrals_;
};

}  // namespace

Step strang_stepper(StandardForm& equation, std::function<KrylovPlan(double)> plan) {
  return Strang(equation, std::move(plan));
}

}  // namespace pdre::stepping
