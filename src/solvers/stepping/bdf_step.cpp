#include "solvers/stepping/bdf_step.hpp"

#include <algorithm>

#include "core/mpi.hpp"
#include "dense/lyapunov.hpp"
#include "reduced/bdf_schedule.hpp"
#include "solvers/stepping/error_measures.hpp"

namespace pdre::stepping {
namespace {

Matrix combination(const std::vector<double>& weights, const std::vector<Matrix>& cores) {
  Matrix sum(cores.front().rows(), cores.front().cols());
  for (std::size_t i = 0; i < weights.size(); ++i) add_scaled(sum, weights[i], cores[i]);
  return sum;
}

// The extrapolation, unless it changes the closed loop so much that it may destabilise it.
Ldlt first_guess(const Trajectory& past, const BdfStep& formula, const Block& B) {
  const Matrix input = dot(past.L, B);
  return {past.L, from_root(B.comm(), [&] {
            const Matrix guess = combination(formula.extrapolation, past.cores);
            const double change = norm(congruence(input, guess - past.cores.front()));
            return formula.h_beta * change < 0.1 ? guess : past.cores.front();
          })};
}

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
             Trajectory& past, double time, double h, const Allowance& allowance) {
    std::vector<double> lengths = past.lengths;
    lengths.insert(lengths.begin(), h);
    const BdfStep formula = bdf_coefficients(lengths, order);
    const ImplicitEquation implicit{
        equation, solve_lyapunov, allowance, combination(formula.alpha, past.cores), formula.h_beta,
        h,        time + h};
    Inexact X = solve_implicit(implicit, first_guess(past, formula, equation.B()), past.newest());
    X.error.size += remember(past, X.value, h, order, allowance(X.value) / 8);
    move_probe(equation, past, h);
    return X.error;
  };
}

}  // namespace pdre::stepping
