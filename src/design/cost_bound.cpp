// The iteration RADI (Benner, Bujanović, Kürschner and Saak, Numer. Math. 138, 2018). The residual
// of every iterate is semidefinite, so none exceeds the stabilising solution, whatever the shifts.

#include "design/cost_bound.hpp"

#include <algorithm>
#include <cmath>

#include "dense/graded_schur.hpp"

namespace pdre {
namespace {

using Complex = std::complex<double>;

// Real shifts over the rates of the closed loop, and the mirror images of its slowest oscillations.
std::vector<Complex> candidate_shifts(std::vector<Complex> modes) {
  constexpr double kRatio = 3;
  constexpr std::size_t kMostOscillations = 24;
  std::erase(modes, Complex());
  std::ranges::sort(modes, {}, [](Complex mode) { return std::abs(mode); });
  std::vector<Complex> shifts;
  for (const Complex mode : modes) {
    if (mode.imag() > std::abs(mode.real()) && mode.real() != 0 &&
        shifts.size() < kMostOscillations)
      shifts.emplace_back(std::abs(mode.real()), mode.imag());
  }
  if (modes.empty()) return shifts;
  for (double rate = std::abs(modes.front()); rate < kRatio * std::abs(modes.back());
       rate *= kRatio)
    shifts.emplace_back(rate);
  return shifts;
}

// [Re −Im; Im Re], from the real part above the imaginary one.
Matrix as_real(const Matrix& parts) {
  const int n = parts.rows() / 2;
  return beside(parts, above(-1 * rows(parts, n, n), rows(parts, 0, n)));
}

// The y with y λ + λᵀy = s, for the λ = αI + βJ that multiplies by α + iβ. The parts of s that
// commute and anticommute with J are solved for apart.
Matrix solve_rotation(const Matrix& s, Complex shift) {
  if (shift.imag() == 0) return (0.5 / shift.real()) * View(s);
  const int n = s.rows() / 2;
  const Matrix j = as_real(above(Matrix(n, n), -1 * View(identity(n))));
  const Matrix turned = j * s * j, odd = (0.25 / std::norm(shift)) * (s + turned);
  return (0.25 / shift.real()) * (s - turned) + shift.real() * View(odd) - shift.imag() * (odd * j);
}

}  // namespace

CostBound::CostBound(const Matrix& a, Matrix bw, const ReducedEquation& typical, const Matrix& y,
                     double rtol)
    : bw_(std::move(bw)), rtol_(rtol) {
  constexpr std::size_t kMostSteps = 60;
  const int k = a.rows();
  const std::vector<Complex> open = graded_schur(a, typical.graded_about).values;
  const Matrix loop = typical.A - typical.B * tr(y * typical.B);
  for (Complex shift : candidate_shifts(graded_schur(loop, typical.graded_about).values)) {
    // Feedback mirrors an unstable mode, and a shift on it would cost the steps their digits.
    const auto near = [&](Complex mode) { return std::abs(mode - shift) < shift.real() / 4; };
    while (std::ranges::any_of(open, near)) shift += shift.real() / 2;
    Matrix shifted = copy(tr(a));
    add_to_diagonal(shifted, -shift.real());
    if (shift.imag() != 0) shifted = as_real(above(shifted, -shift.imag() * View(identity(k))));
    Matrix unit = resized(identity(k), shifted.rows(), k);
    shifts_.push_back({shift, solve_linear(std::move(shifted), std::move(unit))});
  }

  // The steps that gain most come first, so that a bad set is soon known as one.
  for (Iterate now = start(typical); order_.size() < kMostSteps && !shifts_.empty();) {
    std::vector<Iterate> next;
    for (const Shift& shift : shifts_) next.push_back(step(now, shift, typical.B));
    const auto best = std::ranges::max_element(next, {}, &Iterate::cost);
    if (!(best->cost - now.cost > rtol * now.cost / kMostSteps)) break;
    order_.push_back(best - next.begin());
    now = std::move(*best);
  }
}

CostBound::Iterate CostBound::start(const ReducedEquation& equation) {
  return {copy(tr(equation.C)), resized(tr(equation.direct), equation.B.rows(), equation.B.cols())};
}

// Y grows by z s⁻¹zᵀ, where z has the parts of (aᵀ − gain·bᵀ − shift)⁻¹residual side by side.
CostBound::Iterate CostBound::step(Iterate from, const Shift& shift, const Matrix& b) {
  // The calls of a step count for a tenth of what ruling out a set does.
  constexpr double kOverhead = 5e4;
  const int k = b.rows(), inputs = b.cols(), outputs = from.residual.cols();
  const bool complex = shift.value.imag() != 0;
  const Matrix solved = shift.resolvent * beside(from.residual, from.gain);
  work_ += 2.0 * static_cast<double>(solved.size()) * (k + bw_.cols()) + kOverhead;
  const auto seen = [&](View x) {
    return complex ? above(tr(b) * rows(x, 0, k), tr(b) * rows(x, k, k)) : tr(b) * x;
  };
  Matrix z = copy(columns(solved, 0, outputs)), of_gain = copy(columns(solved, outputs, inputs));
  if (complex) of_gain = as_real(of_gain);
  add_product(z, 1, of_gain, solve_linear(identity(of_gain.cols()) - seen(of_gain), seen(z)));
  if (complex) z = beside(rows(z, 0, k), rows(z, k, k));

  const Matrix first = resized(identity(outputs), z.cols(), outputs);
  const std::optional<Matrix> root =
      cholesky(solve_rotation(outer(beside(first, tr(z) * b)), shift.value));
  if (!root) throw Breakdown("the bound overflows");
  z = divide_triangular(std::move(z), *root);
  add_product(from.residual, 1, z, tr(divide_triangular(copy(tr(first)), *root)));
  add_product(from.gain, 1, z, tr(z) * b);
  from.cost += std::pow(norm(tr(z) * bw_), 2);
  if (!std::isfinite(from.cost)) throw Breakdown("the bound overflows");
  return from;
}

double CostBound::operator()(const ReducedEquation& equation, double enough) {
  constexpr int kMostRounds = 3;
  Iterate now = start(equation);
  double bound = 0;
  try {
    for (int round = 0; round < kMostRounds; ++round) {
      const double before = bound;
      for (const std::size_t index : order_) {
        now = step(std::move(now), shifts_[index], equation.B);
        if ((bound = now.cost) >= enough) return bound;
      }
      if (bound - before <= rtol_ * bound) break;
    }
  } catch (const Breakdown&) {
    return bound;
  }
  return bound;
}

}  // namespace pdre
