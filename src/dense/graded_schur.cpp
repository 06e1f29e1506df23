#include "dense/graded_schur.hpp"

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

int move_to_front(Schur& schur, double bound, const TimeAxis& axis, double pole) {
  if (pole == kInfinity) return move_to_front(schur, bound, axis);
  schur.t = standardized(resolvent(std::move(schur.t), pole));
  const int count = move_to_front(schur, bound, axis);
  schur = from_resolvent(std::move(schur), pole);
  return count;
}

}  // namespace pdre
