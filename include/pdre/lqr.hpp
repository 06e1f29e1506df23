#pragma once

// From a Riccati solution to a controller. A regulator runs in physical time 0 ≤ τ ≤ T, and uses
// X(T − τ). Every function throws InputError for arguments that do not fit the Solution.

#include <petscmat.h>

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "pdre/handle.hpp"
#include "pdre/matrix.hpp"
#include "pdre/problem.hpp"
#include "pdre/solution.hpp"

namespace pdre {

/// Collective. K(τ)ᵀ as a dense n×ℓ matrix, where u = −K(τ) x is the optimal feedback.
/// Without N and D, K(τ) = R⁻¹ Bᵀ X(T − τ) E.
Handle<Mat> gain_transposed(const Solution& solution, double tau);

/// Collective. The dense n×s gain L(t) of the filter E x̂' = A x̂ + L (y − C x̂), for a Solution in
/// filter form. Without N and D, L(t) = E X(t) Cᵀ R⁻¹.
Handle<Mat> kalman_gain(const Solution& solution, double t);

/// An output r(τ) to follow: y − r takes the place of y in the cost. It is linear between samples
/// and constant outside them. Two samples at one time make a jump.
struct Reference {
  std::vector<double> times = {};  ///< Ascending. May be empty for one sample.
  Matrix values = {};              ///< One row of s outputs for each sample. Empty: r = 0.
};

/// Inputs and outputs over physical time, one row for each of the times.
struct Response {
  std::vector<double> t;
  Matrix u;
  Matrix y;
  double cost = 0;  ///< The terminal cost included.
};

/// The model x̃' = A x̃ + B u, y = C x̃ + D u on the Krylov space, from x̃(0) = x0, and its response
/// to its optimal input.
struct ProjectedSystem {
  Matrix A, B, C, D, x0;
  Response optimal;
};

struct RegulatorData;

/// The optimal control law u = −K(τ) x + f(τ), where the feedforward f is zero without a
/// reference. It needs only the Solution. Copies share its data.
class Regulator {
 public:
  /// Collective. A reference needs the projection solver and a finite horizon.
  explicit Regulator(Solution solution, const Reference& reference = {});

  /// Collective. u(τ) in the state x, on all ranks. The first call tabulates the factors of K and
  /// f; each later one costs a product with the basis.
  std::vector<double> input(double tau, Vec x) const;
  /// Collective. The predicted optimal cost from x(0) = x0.
  double cost(Vec x0) const;
  /// Collective. Needs the projection solver.
  ProjectedSystem projected_system(Vec x0) const;

  /// For the library's own use.
  const RegulatorData& data() const { return *data_; }

 private:
  std::shared_ptr<const RegulatorData> data_;
};

/// What a regulator does to the full model from one initial state. The same on all ranks.
struct ClosedLoop {
  double predicted_cost = 0;  ///< NaN unless the Solution holds X.
  Response controlled;
  /// With u = 0, at the same times. What overflows is infinite.
  Response uncontrolled;
  Matrix reference;                          ///< r at those times, if there is one.
  std::optional<ProjectedSystem> projected;  ///< If `projected_system` succeeds.
  std::vector<std::string> notes = {};       ///< Such as that x0 was made consistent.
  /// Empty unless the achieved cost is further from the predicted one than the errors of the solve
  /// and the simulation explain. Then X is not accurate for this x0, or is for another model.
  std::string contradiction = {};
  /// With a reference, f(τ) is a polynomial between each two of these times. `feedforward` has the
  /// same number of rows for each: its values at evenly spaced times, both ends included.
  std::vector<double> feedforward_ends = {};
  Matrix feedforward = {};
};

/// Collective. Simulates the model of `problem` under the regulator with PETSc TS, which reads
/// `-<prefix>lqr_ts_*`; the linear solvers read `-<prefix>dre_ksp_*`. Throws SolveError.
ClosedLoop simulate(const Problem& problem, const Regulator& regulator, Vec x0,
                    const std::string& prefix = "");

/// Collective. Writes a result file with the closed loop under /lqr. A `contradiction` marks it as
/// not converged, unless the Solution was read from a file. Throws OutputError.
void write_result(const Solution& solution, const ClosedLoop& closed_loop, const std::string& path);

}  // namespace pdre
