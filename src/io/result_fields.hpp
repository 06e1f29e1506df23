#pragma once

// The parts of a result that are written and read in the same way, each listed once. `visit` gets
// a name and the field, which is const if the owner is.

#include <string>

#include "core/profile.hpp"

namespace pdre {

template <class Data, class Visit>
void for_each_root_number(Data& solution, const Visit& visit) {
  visit("error_estimate", solution.error_estimate);
  visit("early_error_estimate", solution.early_error_estimate);
  visit("early_until", solution.early_until);
  visit("time_error_estimate", solution.time_error_estimate);
  visit("residual_norm", solution.residual_norm);
  visit("iterations", solution.iterations);
  visit("solve_seconds", solution.solve_seconds);
}

template <class Data, class Visit>
void for_each_profile_number(Data& solution, const Visit& visit) {
  for (int i = 0; i < kPhaseCount; ++i) {
    visit(std::string(kPhaseNames[i]) + "_seconds", solution.profile.seconds[i]);
  }
  visit("reductions", solution.profile.reductions);
  visit("reduced_bytes", solution.profile.reduced_bytes);
  visit("broadcasts", solution.profile.broadcasts);
  visit("broadcast_bytes", solution.profile.broadcast_bytes);
  visit("basis_reductions", solution.basis_profile.reductions);
  visit("basis_reduced_bytes", solution.basis_profile.reduced_bytes);
  visit("krylov_columns", solution.krylov_columns);
}

/// The small matrices, with those of the reduced model if there is one.
template <class Data, class Visit>
void for_each_small_matrix(Data& solution, const Visit& visit) {
  visit("/gain/VtB", solution.VtB);
  visit("/weights/Q", solution.weights.Q);
  visit("/weights/R", solution.weights.R);
  visit("/weights/N", solution.weights.N);
  visit("/weights/D", solution.weights.D);
  visit("/weights/input_scaling", solution.weights.input_scaling);
  visit("/weights/output_factor", solution.weights.output_factor);
  visit("/weights/coupling", solution.weights.coupling);
  if (!solution.model) return;
  visit("/reduced/A", solution.model->A);
  visit("/reduced/B", solution.model->B);
  visit("/reduced/C", solution.model->C);
  visit("/reduced/compression", solution.model->compression);
  visit("/reduced/equation/A", solution.model->equation.A);
  visit("/reduced/equation/B", solution.model->equation.B);
  visit("/reduced/equation/C", solution.model->equation.C);
  visit("/reduced/equation/Z0", solution.model->equation.Z0);
}

/// What time adds to the matrices of the reduced equation.
template <class Equation, class Visit>
void for_each_variation(Equation& equation, const Visit& visit) {
  visit("/reduced/equation/A_terms", equation.A_terms, equation.A);
  visit("/reduced/equation/B_terms", equation.B_terms, equation.B);
  visit("/reduced/equation/C_terms", equation.C_terms, equation.C);
  visit("/reduced/equation/direct_terms", equation.direct_terms, equation.direct);
}

}  // namespace pdre
