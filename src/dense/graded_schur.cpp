#include "dense/graded_schur.hpp"

#include <algorithm>
#include <cmath>

namespace pdre {
namespace {

Matrix resolvent(Matrix a, double pole) {
  const int n = a.rows();
  add_to_diagonal(a, -pole);
  return solve_linear(std::move(a), identity(n));
}

// With the equal diagonal entries that LAPACK wants in a 2×2 block.
Matrix standardized(Matrix t) {
  for (int i = 0; i + 1 < t.rows(); ++i) {
    if (t(i + 1, i) != 0) t(i + 1, i + 1) = t(i, i);
  }
  return t;
}

}  // namespace

Schur from_resolvent(Schur s, double pole) {
  s.t = standardized(resolvent(std::move(s.t), 0));
  add_to_diagonal(s.t, pole);
  // Conjugated, since the first of a pair has the positive imaginary part.
  for (auto& value : s.values) value = pole + 1.0 / std::conj(value);
  return s;
}

Schur graded_schur(Matrix a, double pole) {
  if (pole == kInfinity) return real_schur(std::move(a));
  return from_resolvent(real_schur(resolvent(std::move(a), pole)), pole);
}

// It is the reverse of the form of aᵀ with the slow modes first, which have no part in fast states.
Schur fast_first_schur(View a, double pole) {
  if (pole == kInfinity) return real_schur(copy(a));
  Schur schur = real_schur(resolvent(copy(tr(a)), pole));
  for (double least = kEpsilon; least < 1 / kHarmlessRange; least *= 100)
    move_to_front(schur, std::log(least / pole), {.discrete = true});
  schur = from_resolvent(std::move(schur), pole);
  Matrix reversal(a.rows, a.rows);
  for (int i = 0; i < a.rows; ++i) reversal(i, a.rows - 1 - i) = 1;
  std::ranges::reverse(schur.values);
  return {schur.q * reversal, reversal * tr(schur.t) * reversal, std::move(schur.values)};
}

int move_to_front(Schur& schur, double bound, const TimeAxis& axis, double pole) {
  if (pole == kInfinity) return move_to_front(schur, bound, axis);
  schur.t = standardized(resolvent(std::move(schur.t), pole));
  const int count = move_to_front(schur, bound, axis);
  schur = from_resolvent(std::move(schur), pole);
  return count;
}

}  // namespace pdre
