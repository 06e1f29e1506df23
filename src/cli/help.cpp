#include "cli/help.hpp"

#include <slepcsys.h>

#include "core/text.hpp"
#include "problem/option_table.hpp"

namespace pdre {
namespace {

using Section = std::vector<CommandOption>;

Section equation_options() {
  return {
      {"-input", "FILE", "A, B, C and, if present, E from one MAT, HDF5 or .npz file"},
      {"-A", "FILE[:NAME]", "State matrix; like the rest, it overrides -input"},
      {"-B", "FILE[:NAME]", "Input matrix; none gives the observability Gramian"},
      {"-C", "FILE[:NAME]", "Output matrix; none gives the controllability Gramian of a filter"},
      {"-E", "FILE[:NAME]", "Mass matrix; zero rows make a descriptor system (identity)"},
      {"-G", "FILE[:NAME]", "Constraints: E x' = A x + G p + B u with G^T x = 0"},
      {"-M", "FILE[:NAME]", "In place of A and E: the mass of M q'' + D q' + K q = B u"},
      {"-K", "FILE[:NAME]", "Its stiffness"},
      {"-damping", "FILE[:NAME]", "Its damping D (zero)"},
      {"-Cv", "FILE[:NAME]", "Its outputs are y = C q + Cv q' (zero)"},
      {"-Bw", "FILE[:NAME]", "Disturbance inputs of a design or a game (B)"},
      {"-Cz", "FILE[:NAME]", "Outputs that the cost of a controller weighs (C)"},
      {"-triangles", "symmetric|general", "What a triangular matrix in a file stands for"},
      {"-D", "FILE[:NAME]", "Feedthrough (zero)"},
      {"-Q", "FILE[:NAME]", "Weight of the outputs, its diagonal Q1,Q2,..., or a number (1)"},
      {"-R", "FILE[:NAME]", "Weight of the inputs, its diagonal R1,R2,..., or a number (1)"},
      {"-N", "FILE[:NAME]", "Cross weight of outputs and inputs (zero)"},
      {"-Z0", "FILE[:NAME]", "Factor of the initial value, X(0) = Z0 Z0^T (zero)"},
      {"-X0", "FILE[:NAME]", "The initial value itself"},
      {"-state_weight", "FILE[:NAME]",
       "W of any rank in the cost x^T W x; or a number, mass or energy"},
      {"-terminal_weight", "FILE[:NAME]",
       "The same for x(T). With either, the result is the gain alone"},
      {"-initial_covariance", "FILE[:NAME]",
       "A filter's covariance of x(0), of any rank; or a number"},
      {"-A_terms", "F1,F2,...", "Matrices Ai, each FILE[:NAME]: A(t) = A + sum of c_i(t) Ai"},
      {"-A_coefficients", "FILE[:NAME]",
       "Rows of t, c_1, c_2, ..., linear in between; or constants C1,C2,..."},
      {"-B_terms", "F1,F2,...", "The same for B, with -B_coefficients"},
      {"-C_terms", "F1,F2,...", "The same for C, with -C_coefficients"},
      {"-K_terms", "F1,F2,...", "The same for K, with -K_coefficients"},
      {"-damping_terms", "F1,F2,...", "The same for the damping, with -damping_coefficients"},
      {"-A_samples", "F1,F2,...", "Matrices that add to A at -A_times, linear in between"},
      {"-A_times", "FILE[:NAME]", "Their times; or T1,T2,..."},
      {"-K_coefficients", "FILE[:NAME]", ""},
      {"-damping_coefficients", "FILE[:NAME]", ""},
      {"-B_coefficients", "FILE[:NAME]", ""},
      {"-C_coefficients", "FILE[:NAME]", ""},
      {"-model", "convdiff2d|convdiff3d|heat1d|membrane|flow|wind",
       "A built-in model instead of files"},
      {"-model_grid", "N", "Its inner grid points in each direction (30)"},
      {"-model_z0_columns", "N", "Columns of its random Z0 (2 for convdiff, else 0)"},
      {"-model_seed", "N", "Seed of its random B, C and Z0 (0)"},
      {"-dre_final_time", "T", "The horizon; inf gives the algebraic equation (1)"},
      {"-dre_discrete", "", "The model is E x(k+1) = A x(k) + B u(k), and times are step numbers"},
      {"-dre_sample_time", "H", "A regulator holds its input for H, and a filter measures every H"},
      {"-dre_gamma", "GAMMA", "The game: the cost is less GAMMA^2 w^T w, for the w of -Bw"},
      {"-dre_form", "control|filter", "Regulator or Kalman-Bucy filter (control)"}};
}

Section result_options() {
  return {
      {"-output", "FILE.h5", "Write t, V and Y, with X(t[i]) = V Y[i] V^T, and the gain"},
      {"-lqr_x0", "FILE[:NAME]",
       "Simulate the closed loop from this state, or from ones or random"},
      {"-lqr_reference", "FILE[:NAME]",
       "Outputs to track: a table over time, or constants Y1,Y2,..."},
      {"-result", "FILE", "Do not solve: apply -dre_times, -dre_steps or -lqr_x0 to this result"}};
}

Section estimate_options() {
  return {
      {"-estimate_log", "FILE[:NAME]",
       "Filter these rows of time, outputs and inputs, into -output"},
      {"-estimate_smooth", "", "Estimate each state from all rows, and not only those up to it"},
      {"-estimate_x0", "FILE[:NAME]", "The mean of the first state, or one number for all (0)"}};
}

Section controller_options() {
  return {{"-lqg_order", "R", "Design an LQG controller with this many states"},
          {"-lqg_tol", "TOL", "Or with as few as stabilise and meet this truncation error"},
          {"-lqg_process_noise", "FILE[:NAME]", "Intensity of the noise w, in any form of -R (1)"},
          {"-lqg_measurement_noise", "FILE[:NAME]", "That of the noise at the outputs, as -Q (1)"},
          {"-lqg_integral", "I,J,...", "Integral action on these outputs, counted from 0"},
          {"-lqg_integral_weight", "FILE[:NAME]", "The weight of their integrals (1)"},
          {"-hinf", "", "An H-infinity controller of -lqg_order, or the least that does"},
          {"-hinf_gamma", "G", "The norm that it must reach (it aims at 1.1 times the least)"},
          {"-lqg_output", "FILE.mat", "Write a, b, c and d of z' = a z + b y, u = c z + d y"}};
}

Section reduction_options() {
  return {
      {"-reduce_order", "R", "Reduce the plant to this many states, by balanced truncation"},
      {"-reduce_tol", "TOL", "Or to as few as keep the bound on the H-infinity error within TOL"},
      {"-reduce_output", "FILE.mat",
       "Write a, b, c, d, the Hankel values, the bound and the maps"}};
}

Section solver_options() {
  Options defaults;
  defaults.monitor = true;
  Section section;
  for (const OptionEntry& entry : option_table()) {
    const std::string value = entry.show(defaults);
    section.push_back({"-dre_" + entry.name, entry.argument,
                       value.empty() ? entry.help : text(entry.help, " (", value, ")")});
  }
  return section;
}

Section petsc_options() {
  return {{"-dre_ksp_*, -dre_pc_*", "", "Solves with A - sE, as in -dre_pc_type hypre"},
          {"-dre_mass_ksp_*, -dre_mass_pc_*", "", "Solves with E"},
          {"-lqr_ts_*", "", "The closed-loop simulation"},
          {"-options_file", "FILE", "Read more options from a file"},
          {"-log_view", "", "PETSc's profile, with pdre's events"},
          {"-help, -version", "", "This text; the versions of pdre and its libraries"}};
}

std::string section_text(const char* title, const Section& section) {
  constexpr std::size_t kHelpColumn = 32;
  std::string lines = text('\n', title, '\n');
  for (const CommandOption& option : section) {
    if (option.help.empty()) continue;  // Another line names it.
    const std::string usage =
        text("  ", option.name, option.argument.empty() ? "" : " ", option.argument);
    const bool fits = usage.size() + 2 <= kHelpColumn;
    lines += text(usage, fits ? "" : "\n",
                  std::string(kHelpColumn - (fits ? usage.size() : 0), ' '), option.help, '\n');
  }
  return lines;
}

constexpr const char* kIntroduction = R"(pdre solves the differential Riccati equation

  E^T X' E = A^T X E + E^T X A - E^T X B R^-1 B^T X E + C^T Q C,   X(0) = X0,   0 <= t <= T

for large sparse A and E. Try a built-in model, then your own:

  pdre -model convdiff2d -model_grid 50 -output result.h5
  mpirun -n 4 pdre -input model.mat -dre_final_time 10 -output result.h5
  mpirun -n 4 pdre -A A.mtx -B B.mtx -C C.mtx -dre_final_time 10 -output result.h5
)";

constexpr const char* kStatuses = R"(
Exit status: 0 converged, 1 failure, 2 bad input or options, 3 not converged (the best result is
written), 4 stopped on request with a checkpoint.
)";

}  // namespace

std::vector<CommandOption> command_options() {
  Section all = equation_options();
  for (CommandOption& option : result_options()) all.push_back(std::move(option));
  for (CommandOption& option : estimate_options()) all.push_back(std::move(option));
  for (CommandOption& option : controller_options()) all.push_back(std::move(option));
  for (CommandOption& option : reduction_options()) all.push_back(std::move(option));
  return all;
}

std::string help_text() {
  return text(kIntroduction,
              section_text("The equation (defaults in brackets)", equation_options()),
              section_text("The result", result_options()),
              section_text("The state from measurements", estimate_options()),
              section_text("A controller of low order", controller_options()),
              section_text("A model of low order", reduction_options()),
              section_text("The solver", solver_options()),
              section_text("From PETSc", petsc_options()), kStatuses);
}

std::string first_steps_text() { return text(kIntroduction, "\npdre -help lists the options.\n"); }

std::string version_text() {
  return formatted("pdre %s with PETSc %d.%d.%d (%d-bit indices) and SLEPc %d.%d.%d\n",
                   PDRE_VERSION, PETSC_VERSION_MAJOR, PETSC_VERSION_MINOR, PETSC_VERSION_SUBMINOR,
                   static_cast<int>(8 * sizeof(PetscInt)), SLEPC_VERSION_MAJOR, SLEPC_VERSION_MINOR,
                   SLEPC_VERSION_SUBMINOR);
}

}  // namespace pdre
