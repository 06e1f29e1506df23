#include "dense/lyapunov.hpp"

#include <cmath>

#include "dense/lapack.hpp"

namespace pdre {
namespace {

lapack_logical is_stable(const double* real, const double* /*imaginary*/) { return *real < 0; }

Schur schur(Matrix a, LAPACK_D_SELECT2 goes_first) {
  const int n = a.rows();
  Schur result{Matrix(n, n), std::move(a), {}};
  if (n == 0) return result;
  if (!all_finite(result.t)) throw Breakdown("a small matrix overflowed");
  std::vector<double> real(n), imaginary(n);
  lapack_int selected = 0;
  require_success(LAPACKE_dgees(LAPACK_COL_MAJOR, 'V', goes_first != nullptr ? 'S' : 'N',
                                goes_first, n, result.t.data(), n, &selected, real.data(),
                                imaginary.data(), result.q.data(), n),
                  "dgees");
  for (int i = 0; i < n; ++i) result.values.emplace_back(real[i], imaginary[i]);
  return result;
}

// The blocked solver came with LAPACK 3.11.
#ifdef LAPACK_dtrsyl3
constexpr auto* kSylvester = LAPACKE_dtrsyl3;
#else
constexpr auto* kSylvester = LAPACKE_dtrsyl;
#endif

}  // namespace

Schur real_schur(Matrix a) {
  if (norm(a - tr(a)) != 0) return schur(std::move(a), nullptr);
  SymmetricEigen eigen = symmetric_eigen(std::move(a));
  return {
      std::move(eigen.vectors), diagonal(eigen.values), {eigen.values.begin(), eigen.values.end()}};
}

int move_to_front(Schur& schur, double bound, const TimeAxis& axis) {
  const int n = schur.t.rows();
  if (n == 0) return 0;
  std::vector<lapack_logical> chosen(n);
  for (int i = 0; i < n; ++i) chosen[i] = axis.exponent(schur.values[i]).real() >= bound;
  std::vector<double> real(n), imaginary(n), work(n);
  lapack_int count = 0, integer_work = 0;
  double unused = 0;
  require_success(LAPACKE_dtrsen_work(LAPACK_COL_MAJOR, 'N', 'V', chosen.data(), n, schur.t.data(),
                                      n, schur.q.data(), n, real.data(), imaginary.data(), &count,
                                      &unused, &unused, work.data(), n, &integer_work, 1),
                  "dtrsen");
  for (int i = 0; i < n; ++i) schur.values[i] = {real[i], imaginary[i]};
  return count;
}

Schur stable_first_schur(Matrix a) { return schur(std::move(a), is_stable); }

Matrix solve_triangular_lyapunov(const Matrix& t, Matrix w) {
  const int n = t.rows();
  if (n == 0) return w;
  if (!all_finite(w)) throw Breakdown("a small matrix overflowed");
  double shrinkage = 1;
  const lapack_int info = kSylvester(LAPACK_COL_MAJOR, 'T', 'N', 1, n, n, t.data(), n, t.data(), n,
                                     w.data(), n, &shrinkage);
  if (info == 1) throw Breakdown("a small Lyapunov equation is singular");
  require_success(info, "dtrsyl");
  scale(w, -1 / shrinkage);
  symmetrize(w);
  if (!all_finite(w)) throw Breakdown("a small matrix overflowed");
  return w;
}

Matrix solve_lyapunov(const Schur& a, View w) {
  return congruence(tr(a.q), solve_triangular_lyapunov(a.t, congruence(a.q, w)));
}

// The second product goes by strips, from the diagonal down.
Matrix congruence(View p, View x) {
  constexpr int kStrip = 64;
  const Matrix image = x * p;
  Matrix result(p.cols, p.cols);
  for (int j = 0; j < p.cols; j += kStrip) {
    const Matrix strip =
        tr(columns(p, j, p.cols - j)) * columns(image, j, std::min(kStrip, p.cols - j));
    assign(result, j, j, tr(strip));
    assign(result, j, j, strip);
  }
  symmetrize(result);
  return result;
}

}  // namespace pdre
