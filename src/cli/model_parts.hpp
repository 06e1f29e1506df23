#pragma once

// Where each matrix of the equation comes from: its own option, -input, or a built-in model.

#include <optional>

#include "io/input/stored_matrix.hpp"
#include "models/model.hpp"

namespace pdre {

/// One matrix, whose size is known before it is read.
struct Part {
  std::string name;
  std::optional<input::StoredMatrix> file = std::nullopt;
  Mat built_in = nullptr;         ///< For C, its transpose.
  input::Index pencil_order = 0;  ///< For the A of a built-in model that is matrix-free.

  // For a weight, typed as the option's value.
  std::string keyword = {};                       ///< "mass" or "energy".
  std::optional<double> multiple = std::nullopt;  ///< Of the identity. It has no size.
  std::vector<double> diagonal = {};

  bool given() const { return file || built_in != nullptr || pencil_order > 0; }
  input::Index rows() const;
  input::Index cols() const;
  std::string label() const;
  void drop();
};

/// What -A_terms and -A_coefficients give, or the same for another matrix.
struct TermParts {
  std::vector<Part> matrices;
  Terms coefficients;  ///< Without matrices.

  bool given() const {
    return !matrices.empty() || !coefficients.constants.empty() || !coefficients.table.empty();
  }
};

struct ModelParts {
  Part A{"A"}, B{"B"}, C{"C"}, E{"E"}, Z0{"Z0"}, X0{"X0"}, Q{"Q"}, R{"R"}, N{"N"}, D{"D"};
  Part G{"G"}, M{"M"}, K{"K"}, damping{"damping"}, Cv{"Cv"}, Bw{"Bw"}, Cz{"Cz"};
  Part state_weight{"state_weight"}, terminal_weight{"terminal_weight"};
  Part initial_covariance{"initial_covariance"};
  TermParts A_terms, B_terms, C_terms, K_terms, damping_terms;
  std::vector<Part> A_samples;
  std::vector<double> A_times;
  /// What -input names, and the file around it unless that holds a model of its own.
  std::vector<input::Location> records;
  bool noise_enters_by_Bw = false;

  /// The matrices that have a row or a column for each state, without the terms.
  std::vector<Part*> large() {
    return {&B,
            &C,
            &Z0,
            &A,
            &E,
            &X0,
            &G,
            &M,
            &K,
            &damping,
            &Cv,
            &Bw,
            &Cz,
            &state_weight,
            &terminal_weight,
            &initial_covariance};
  }
  bool second_order() const { return M.given() || K.given() || damping.given() || Cv.given(); }
  bool weighs_whole_state() const;
  /// The matrix that B and C must fit.
  const Part& leading() const { return second_order() ? M : A; }
  const Part& outputs() const { return Cv.given() && !C.given() ? Cv : C; }
  /// The matrix whose columns the weight of the inputs, or a filter's process noise, must fit.
  const Part& inputs() const { return noise_enters_by_Bw && Bw.given() ? Bw : B; }
  input::Index states() const { return leading().rows() * (second_order() ? 2 : 1); }
};

/// Whether an option names a matrix of the plant.
bool model_is_given();

/// Collective. What -model asks for, or an empty model.
Model chosen_built_in_model(MPI_Comm comm);

/// Collective. Opens the files. A, or M and K, are given in the result.
ModelParts open_model_parts(MPI_Comm comm, const Equation& built_in, Form form);

}  // namespace pdre
