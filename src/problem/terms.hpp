#pragma once

#include "dense/piecewise.hpp"
#include "linalg/operator.hpp"
#include "pdre/problem.hpp"

namespace pdre {

struct GivenTerms;

/// What physical time adds to the A, B and Cᵀ of a ProblemData, and like them in control form. No
/// coefficient is constant or exceeds 1 on the horizon, and those of A have the mean zero there.
struct ModelTerms {
  struct Sparse {
    Handle<Mat> plain, transposed;
  };

  std::vector<std::shared_ptr<const Sparse>> A = {};
  Block B = {}, Ct = {};  ///< Side by side.
  Piecewise of_A = {}, of_B = {}, of_C = {};
  /// What all this was made from, if the equation had any terms.
  std::shared_ptr<const GivenTerms> given = nullptr;

  bool any() const { return !A.empty() || B.cols() > 0 || Ct.cols() > 0; }
  /// Those of the dual model.
  ModelTerms transposed() const;
};

struct ProblemData;

/// Whether it has samples, or terms whose coefficients are not given as constants.
bool may_vary(const Equation& equation);

/// Collective. Checks the terms of the equation, adds their constant parts to the problem's A, B
/// and Cᵀ, and keeps the rest. Throws InputError.
void take_terms(const Equation& equation, ProblemData& problem);

/// Collective. Takes the terms again, for the problem's horizon and for what their functions give
/// now. False if that changes nothing. Throws InputError.
bool renew_terms(ProblemData& problem);

/// Collective. Takes them again with another A, other samples or both. Throws InputError.
void change_a(ProblemData& problem, Mat a, const MatrixSamples& samples);

/// Collective. The problem's pencil with the coefficients of A at these values.
PencilSource frozen_source(const ProblemData& problem, const Matrix& coefficients);

/// base plus the terms, which stand side by side, times the coefficients.
Block with_terms(Block base, const Block& terms, const Matrix& coefficients);

}  // namespace pdre
