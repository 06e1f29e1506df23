#include "support/reference.hpp"

#include <algorithm>
#include <cmath>
#include <random>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "dense/factor.hpp"

namespace pdre::test {
namespace {

Matrix or_default(const Matrix& given, Matrix fallback) {
  if (given.empty()) return fallback;
  return given;
}

// With P = EᵀXE and x' = E⁻¹Ax + E⁻¹Bu the equation is the textbook one.
struct TextbookEquation {
  Matrix A, B, state_weight, cross_weight, input_weight;

  Matrix slope(const Matrix& P) const {
    const Matrix PA = P * A, coupled = P * B + cross_weight;
    return PA + tr(PA) + state_weight - coupled * solve_linear(input_weight, copy(tr(coupled)));
  }

  Matrix step(const Matrix& P, double h) const {
    const Matrix k1 = slope(P), k2 = slope(P + 0.5 * h * k1), k3 = slope(P + 0.5 * h * k2),
                 k4 = slope(P + h * k3);
    Matrix next = P + (h / 6) * (k1 + 2 * k2 + 2 * k3 + k4);
    symmetrize(next);
    return next;
  }
};

}  // namespace

Matrix random_matrix(int rows, int cols, unsigned seed) {
  std::mt19937_64 generator(seed);
  std::normal_distribution<double> normal;
  Matrix result(rows, cols);
  for (std::size_t i = 0; i < result.size(); ++i) result.data()[i] = normal(generator);
  return result;
}

DenseSystem convection_diffusion(int n, double speed, unsigned seed) {
  const double h = 1.0 / (n + 1);
  Matrix A = (-2 / (h * h)) * identity(n);
  for (int i = 1; i < n; ++i) {
    A(i, i - 1) = 1 / (h * h) + speed / (2 * h);
    A(i - 1, i) = 1 / (h * h) - speed / (2 * h);
  }
  return {.A = A,
          .B = random_matrix(n, 2, seed),
          .C = random_matrix(2, n, seed + 1000),
          .Z0 = random_matrix(n, 2, seed + 2000)};
}

std::vector<Matrix> reference_solution(const DenseSystem& system,
                                       const std::vector<double>& times) {
  const int n = system.A.rows(), inputs = system.B.cols(), outputs = system.C.rows();
  const Matrix E = or_default(system.E, identity(n)), inverse = solve_linear(E, identity(n));
  const Matrix Q = or_default(system.Q, identity(outputs));
  const Matrix N = or_default(system.N, Matrix(outputs, inputs));
  const Matrix D = or_default(system.D, Matrix(outputs, inputs));
  const TextbookEquation equation{
      inverse * system.A, inverse * system.B, tr(system.C) * Q * system.C,
      tr(system.C) * (Q * D + N),
      or_default(system.R, identity(inputs)) + tr(D) * Q * D + tr(D) * N + tr(N) * D};

  Matrix P = outer(tr(E) * or_default(system.Z0, Matrix(n, 1)));
  std::vector<Matrix> solution;
  double t = 0, h = 1e-6 * times.back();
  for (const double target : times) {
    while (t < target) {
      const double step = std::min(h, target - t);
      const Matrix coarse = equation.step(P, step);
      const Matrix fine = equation.step(equation.step(P, step / 2), step / 2);
      const double excess = norm(fine - coarse) / (1e-12 * norm(fine) + 1e-300);
      if (excess <= 1) {
        P = fine + (1.0 / 15) * (fine - coarse);
        t = step == h ? t + step : target;
      }
      if (step == h || !(excess <= 1)) {
        h = step * (std::isnan(excess) ? 0.1 : std::clamp(0.8 * std::pow(excess, -0.2), 0.1, 2.0));
      }
    }
    solution.push_back(tr(inverse) * P * inverse);
  }
  return solution;
}

std::vector<Matrix> values_of(const Dynamics& dynamics, const ReducedEquation& equation,
                              const std::vector<double>& times, const IntegrationHints& hints) {
  const auto integration = dynamics.integrate(equation, times, hints);
  std::vector<Matrix> values(times.size());
  for (Matrix& y : values) y = integration->next().whole();
  return values;
}

double relative_error(View found, View wanted) {
  const double difference = norm(found - wanted);
  return difference == 0 ? 0 : difference / norm(wanted);
}

Layout test_layout(int n, MPI_Comm comm) {
  const int ranks = size_of(comm), rank = rank_of(comm);
  if (ranks < 3) return {comm, PETSC_DECIDE, n};
  const int holders = ranks - 1, position = rank == 0 ? 0 : rank - 1;
  return {comm, rank == 1 ? 0 : n / holders + (position < n % holders ? 1 : 0), n};
}

Block distribute(View whole, const Layout& layout) {
  return {layout, copy(rows(whole, static_cast<int>(layout.first_row()), layout.local_rows()))};
}

Matrix gather(const Block& x) {
  Matrix whole(static_cast<int>(x.layout.size()), x.cols());
  assign(whole, static_cast<int>(x.layout.first_row()), 0, x.local);
  sum_over_ranks(x.comm(), whole);
  return whole;
}

Matrix gather(Mat a) { return gather(to_block(a, Layout::of_rows(a))); }

Matrix final_value(const Solution& solution) {
  const Matrix V = gather(solution.V());
  return V * solution.Y(solution.times().back()) * tr(V);
}

Handle<Mat> sparse_mat(View whole, const Layout& layout) {
  Handle<Mat> a;
  const PetscInt rows = layout.local_rows();
  check(MatCreateAIJ(layout.comm(), rows, rows, whole.rows, whole.cols, rows, nullptr,
                     whole.cols - rows, nullptr, a.out()));
  for (int i = layout.first_row(); i < layout.first_row() + rows; ++i) {
    for (int j = 0; j < whole.cols; ++j) {
      if (whole(i, j) != 0) check(MatSetValue(a, i, j, whole(i, j), INSERT_VALUES));
    }
  }
  check(MatAssemblyBegin(a, MAT_FINAL_ASSEMBLY));
  check(MatAssemblyEnd(a, MAT_FINAL_ASSEMBLY));
  return a;
}

DistributedSystem::DistributedSystem(const DenseSystem& system, MPI_Comm comm)
    : layout(test_layout(system.A.rows(), comm)),
      A(sparse_mat(system.A, layout)),
      B(to_mat(distribute(system.B, layout))),
      Ct(to_mat(distribute(tr(system.C), layout))) {
  if (!system.E.empty()) E = sparse_mat(system.E, layout);
  if (!system.Z0.empty()) Z0 = to_mat(distribute(system.Z0, layout));
  equation = {.A = A,
              .E = E,
              .B = B,
              .Ct = Ct,
              .Z0 = Z0,
              .Q = system.Q,
              .R = system.R,
              .N = system.N,
              .D = system.D,
              .final_time = system.final_time};
}

ScopedOptions::ScopedOptions(const char* options) {
  check(PetscOptionsCreate(&database_));
  check(PetscOptionsInsertString(database_, options));
  check(PetscOptionsPush(database_));
}

ScopedOptions::~ScopedOptions() {
  static_cast<void>(PetscOptionsPop());
  static_cast<void>(PetscOptionsDestroy(&database_));
}

}  // namespace pdre::test
