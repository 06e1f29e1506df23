#include "dense/graded_schur.hpp"

namespace pdre {
namespace {

// after + (t − before)⁻¹, with the equal diagonal entries that LAPACK wants in a 2×2 block.
Matrix shifted_inverse(Matrix t, double before, double after) {
  const int n = t.rows();
  add_to_diagonal(t, -before);
  t = solve_linear(std::move(t), identity(n));
  add_to_diagonal(t, after);
  for (int i = 0; i + 1 < n; ++i) {
    if (t(i + 1, i) != 0) t(i + 1, i + 1) = t(i, i);
  }
  return t;
}

}  // namespace

Schur from_resolvent(Schur s, double pole) {
  s.t = shifted_inverse(std::move(s.t), 0, pole);
  // Conjugated, since the first of a pair has the positive imaginary part.
  for (auto& value : s.values) value = pole + 1.0 / std::conj(value);
  return s;
}

Schur graded_schur(Matrix a, double pole) {
  if (pole == kInfinity) return real_schur(std::move(a));
  const Matrix unit = identity(a.rows());
  add_to_diagonal(a, -pole);
  return from_resolvent(real_schur(solve_linear(std::move(a), unit)), pole);
}

int move_to_front(Schur& schur, double bound, const TimeAxis& axis, double pole) {
  if (pole == kInfinity) return move_to_front(schur, bound, axis);
  schur.t = shifted_inverse(std::move(schur.t), pole, 0);
  const int count = move_to_front(schur, bound, axis);
  schur = from_resolvent(std::move(schur), pole);
  return count;
}

}  // namespace pdre
