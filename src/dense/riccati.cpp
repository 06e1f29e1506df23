#include "dense/riccati.hpp"

#include <algorithm>
#include <cmath>

#include "dense/lapack.hpp"

namespace pdre {
namespace {

[[noreturn]] void no_solution() {
  throw Breakdown("the algebraic Riccati equation has no stabilising solution");
}

struct Riccati {
  Matrix a, b, w;

  Matrix hamiltonian() const { return above(beside(a, -1 * outer(b)), beside(-1 * w, -1 * tr(a))); }

  // The equation of d x d, for the diagonal matrix d.
  Riccati scaled(const std::vector<double>& d) const {
    Riccati result = *this;
    for (int i = 0; i < a.rows(); ++i) {
      for (int j = 0; j < a.rows(); ++j) {
        result.a(i, j) *= d[j] / d[i];
        result.w(i, j) *= d[i] * d[j];
      }
      for (int j = 0; j < b.cols(); ++j) result.b(i, j) /= d[i];
    }
    return result;
  }
};

double power_of_two_near(double x) { return std::exp2(std::round(std::log2(x))); }

// A scaling for x of about this size, improved by the part of LAPACK's balancing that keeps the
// matrix Hamiltonian.
std::vector<double> balancing(const Riccati& equation, double size) {
  const int n = equation.a.rows();
  std::vector<double> d(n, power_of_two_near(1 / std::sqrt(size)));
  Matrix h = equation.scaled(d).hamiltonian();
  const std::vector<double> factors = balance(h);
  for (int i = 0; i < n; ++i) d[i] *= power_of_two_near(std::sqrt(factors[i] / factors[n + i]));
  return d;
}

Matrix from_stable_subspace(const Riccati& equation) {
  const int n = equation.a.rows();
  const Schur schur = stable_first_schur(equation.hamiltonian());
  if (schur.values[n - 1].real() >= 0 || schur.values[n].real() < 0) no_solution();
  Matrix x = solve_linear(copy(tr(part(schur.q, 0, 0, n, n))), copy(tr(part(schur.q, n, 0, n, n))));
  symmetrize(x);
  return x;
}

void require_stable(const Schur& closed_loop) {
  const double margin = kEpsilon * norm1(closed_loop.t);
  for (const auto value : closed_loop.values) {
    if (!(value.real() < -margin)) no_solution();
  }
}

// Newton's method, for as long as it gains. It also confirms that x is the stabilising solution,
// which eigenvalues that rounding has moved off the imaginary axis could feign.
Matrix refined(const Riccati& equation, Matrix x, int least_steps = 0) {
  const auto& [a, b, w] = equation;
  double last_change = kInfinity;
  for (int iteration = 0; iteration < 20; ++iteration) {
    const Schur closed_loop = real_schur(a - b * (tr(b) * x));
    require_stable(closed_loop);
    const Matrix correction = solve_lyapunov(closed_loop, riccati_residual(a, b, w, x));
    const double change = norm(correction);
    if (change >= last_change && iteration >= least_steps) break;
    add_scaled(x, 1, correction);
    if (change <= 1e-10 * norm(x) && iteration + 1 >= least_steps) break;
    last_change = change;
  }
  const double terms = norm(w) + norm(x) * (2 * norm(a) + norm(b) * norm(x * b));
  if (!(norm(riccati_residual(a, b, w, x)) <= 1e-10 * terms)) no_solution();
  return x;
}

Matrix solve_scaled(const Riccati& equation, double size) {
  const std::vector<double> d = balancing(equation, size);
  const Riccati scaled = equation.scaled(d);
  return on_both_sides(refined(scaled, from_stable_subspace(scaled)), d, -1);
}

}  // namespace

std::vector<double> balance(Matrix& a) {
  if (!all_finite(a)) throw Breakdown("a small matrix overflowed");
  std::vector<double> factors(a.rows());
  lapack_int low = 0, high = 0;
  require_success(LAPACKE_dgebal(LAPACK_COL_MAJOR, 'S', a.rows(), a.data(), a.rows(), &low, &high,
                                 factors.data()),
                  "dgebal");
  return factors;
}

Matrix on_both_sides(Matrix x, std::vector<double> d, int power) {
  for (double& entry : d) entry = power > 0 ? entry : 1 / entry;
  scale_rows(x, d);
  scale_columns(x, d);
  return x;
}

Matrix riccati_residual(View a, View b, View w, View x) {
  const Matrix xa = x * a;
  return xa + tr(xa) - outer(x * b) + w;
}

Matrix refine_riccati(View a, View b, View w, Matrix guess, int least_steps) {
  if (a.rows == 0) return {};
  const Riccati equation{copy(a), copy(b), copy(w)};
  const std::vector<double> d = balancing(equation, std::isnormal(norm(guess)) ? norm(guess) : 1);
  return on_both_sides(
      refined(equation.scaled(d), on_both_sides(std::move(guess), d, 1), least_steps), d, -1);
}

Matrix solve_riccati(View a, View b, View w) {
  if (a.rows == 0) return {};
  const Riccati equation{copy(a), copy(b), copy(w)};
  const double linear = norm(a), quadratic = norm(b) * norm(b), constant = norm(w);
  // Any two terms may be the ones that set the size of x.
  for (const double size :
       {std::sqrt(constant / quadratic), linear / quadratic, constant / linear}) {
    if (!std::isnormal(size)) continue;
    try {
      return solve_scaled(equation, size);
    } catch (const Breakdown&) {
      continue;
    }
  }
  if (quadratic > 0 || constant > 0) no_solution();
  require_stable(real_schur(copy(a)));
  return Matrix(a.rows, a.rows);
}

}  // namespace pdre
