// What a BDF step on the reduced equation costs, against one Hamiltonian Schur decomposition of the
// same size. The equation is the paper's Example 1 on a 10×20 grid, so the dimension is 200.

#include <cmath>
#include <cstdio>
#include <ctime>
#include <random>

#include "reduced/bdf_stepper.hpp"

namespace {

using namespace pdre;

constexpr int kWidth = 10, kHeight = 20, kSize = kWidth * kHeight;
constexpr double kStep = 1e-3;

Matrix convection_diffusion() {
  const double hx = 1.0 / (kWidth + 1), hy = 1.0 / (kHeight + 1);
  Matrix a(kSize, kSize);
  for (int row = 0; row < kSize; ++row) {
    const int i = row % kWidth, j = row / kWidth;
    const double x = (i + 1) * hx, y = (j + 1) * hy;
    const double drift_x = -10 * x * y / (2 * hx), drift_y = std::exp(x * x * y) / (2 * hy);
    a(row, row) = -2 / (hx * hx) - 2 / (hy * hy) + 20 * y;
    if (i > 0) a(row, row - 1) = 1 / (hx * hx) - drift_x;
    if (i + 1 < kWidth) a(row, row + 1) = 1 / (hx * hx) + drift_x;
    if (j > 0) a(row, row - kWidth) = 1 / (hy * hy) - drift_y;
    if (j + 1 < kHeight) a(row, row + kWidth) = 1 / (hy * hy) + drift_y;
  }
  return a;
}

Matrix uniform(int rows, int cols, unsigned seed) {
  std::mt19937_64 generator(seed);
  Matrix a(rows, cols);
  for (std::size_t i = 0; i < a.size(); ++i) {
    a.data()[i] = std::generate_canonical<double, 53>(generator);
  }
  return a;
}

double cpu_seconds() { return static_cast<double>(std::clock()) / CLOCKS_PER_SEC; }

// The fastest of three, for the Hamiltonian matrix of an Euler step from Y(0).
double schur_seconds(const ReducedEquation& equation) {
  const Matrix a = kStep * equation.A - 0.5 * identity(kSize);
  const Matrix w = kStep * outer(tr(equation.C)) + outer(equation.Z0);
  const Matrix hamiltonian =
      above(beside(a, -kStep * outer(equation.B)), beside(-1 * w, -1 * tr(a)));
  double fastest = kInfinity;
  for (int repeat = 0; repeat < 3; ++repeat) {
    const double start = cpu_seconds();
    stable_first_schur(hamiltonian);
    fastest = std::min(fastest, cpu_seconds() - start);
  }
  return fastest;
}

// The mean over [0, 1], with the set-up, the graded start and 100 stored times.
void report_step(const ReducedEquation& equation, int order, double schur) {
  std::vector<double> times;
  for (int i = 0; i <= 100; ++i) times.push_back(i / 100.0);
  const auto steps =
      bdf_schedule({order, kStep, initial_rate(tr(equation.B) * equation.Z0)}, times);
  const double start = cpu_seconds();
  BdfStepper stepper(equation, {outer(equation.Z0)});
  for (const BdfStep& step : steps) {
    stepper.take(step);
    if (step.stored >= 0) stepper.value();
  }
  const auto count = static_cast<double>(steps.size());
  const double seconds = (cpu_seconds() - start) / count;
  std::printf("%5d %6zu %7d %16.1f %8.3f %6.0f\n", order, steps.size(), stepper.work().frames,
              static_cast<double>(stepper.work().iterations) / count, 1e3 * seconds,
              schur / seconds);
}

}  // namespace

int main() {
  const ReducedEquation equation{convection_diffusion(), uniform(kSize, 2, 1), uniform(2, kSize, 2),
                                 uniform(kSize, 2, 3)};
  const double schur = schur_seconds(equation);
  std::printf("Hamiltonian Schur decomposition at dimension %d: %.1f ms\n", kSize, 1e3 * schur);
  std::printf("order  steps  frames  iterations/step  ms/step  ratio\n");
  for (const int order : {1, 2, 3}) report_step(equation, order, schur);
}
