#pragma once

#include <petscsys.h>

#include <functional>
#include <limits>
#include <string>
#include <vector>

namespace pdre {

enum class Type { projection, bdf_newton, bdf_adi, splitting, dense, rosenbrock };
enum class Basis { automatic, extended, rational, polynomial };
enum class Integrator { exact, bdf };
enum class Stop { error, residual };

/// One line of the convergence history. What a solver has not measured is NaN.
struct Progress {
  int iteration = 0;  ///< Krylov steps of the projection solver; time steps of the others.
  int columns = 0;    ///< Columns of the basis, or the rank of the current X.
  double time = std::numeric_limits<double>::quiet_NaN();  ///< How far a time stepper has come.
  double error_estimate = std::numeric_limits<double>::quiet_NaN();
  double residual_norm = std::numeric_limits<double>::quiet_NaN();
  double seconds = 0;  ///< Wall time since the solve began.
};

/// How to solve. Each field `name` is the option `-dre_name`; docs/options.md describes them.
/// All ranks must pass the same values.
struct Options {
  Type type = Type::projection;
  Basis basis = Basis::automatic;
  Integrator integrator = Integrator::exact;
  int bdf_order = 2;
  double dt = 0;  ///< 0: steps are chosen for `rtol`.

  int steps = 100;                 ///< The solution is stored at iT/steps,
  std::vector<double> times = {};  ///< or at 0, these times and T.

  Stop stop = Stop::error;
  double rtol = 1e-6;
  bool all_times = true;  ///< If not, `rtol` holds only from the first stored time on.
  double atol = 1e-7;     ///< For Stop::residual.
  int max_it = 0;         ///< Krylov steps. 0: until the basis has `max_columns`.
  int max_columns = 3000;

  std::vector<double> poles = {};  ///< Of the rational basis. Empty: chosen by the solver.
  int max_factorizations = 0;      ///< Held at one time. 0: as many as the solver finds useful.

  std::string checkpoint = {};
  double checkpoint_interval = 600;  ///< Seconds.
  bool resume = false;
  double wall_time = 0;  ///< Seconds after which to checkpoint and stop. 0: no limit.

  bool monitor = false;
  bool view = false;
  bool converged_reason = false;

  /// The linear solvers read `-<prefix>dre_ksp_*` and so on.
  std::string prefix = {};
  /// Called on every rank for each line of the history.
  std::function<void(const Progress&)> on_progress = {};
  /// Polled on every rank. True on any of them ends the solve with Reason::stopped.
  std::function<bool()> stop_requested = {};

  /// Ranks that share the linear solver of one pole. 0: chosen by the solver.
  int solver_ranks = 0;

  int rosenbrock_order = 2;
};

/// `defaults` overridden by the `-<prefix>dre_*` entries of the options database. Not collective.
/// Throws InputError for a bad value or an unknown `-dre_` option.
Options options_from_database(const std::string& prefix = "", Options defaults = {});

}  // namespace pdre
