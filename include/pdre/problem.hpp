#pragma once

#include <petscmat.h>

#include <memory>

#include "pdre/matrix.hpp"
#include "pdre/pencil.hpp"

namespace pdre {

enum class Form {
  /// Eᵀ X' E = Aᵀ X E + Eᵀ X A − Eᵀ X B R⁻¹ Bᵀ X E + Cᵀ Q C
  control,
  /// E X' Eᵀ = A X Eᵀ + E X Aᵀ − E X Cᵀ R⁻¹ C X Eᵀ + B Q Bᵀ
  filter
};

/// The data of a Riccati equation for E x' = A x + B u, y = C x + D u with n states, ℓ inputs and
/// s outputs. What is left out takes its default. The `Mat`s may be of any type and live on one
/// communicator; A and E are referenced and must not change while the Problem lives.
struct Equation {
  Mat A = nullptr;   ///< n×n. A MatShell needs MATOP_MULT_TRANSPOSE (the filter form, MATOP_MULT).
  Mat E = nullptr;   ///< n×n and nonsingular. Default: the identity.
  Mat B = nullptr;   ///< n×ℓ.
  Mat C = nullptr;   ///< s×n.
  Mat Ct = nullptr;  ///< Cᵀ in place of C, which spreads a dense C over the ranks.
  Mat Z0 = nullptr;  ///< X(0) = Z0 Z0ᵀ. Default: zero.
  Mat X0 = nullptr;  ///< X(0) itself in place of Z0: symmetric, semidefinite and of low rank.
  Matrix Q = {};     ///< Semidefinite, s×s (filter: ℓ×ℓ). Default: the identity.
  Matrix R = {};     ///< Definite, ℓ×ℓ (filter: s×s). Default: the identity.
  Matrix N = {};     ///< s×ℓ: the running cost is yᵀQy + 2yᵀNu + uᵀRu. Default: zero.
  Matrix D = {};     ///< s×ℓ. Default: zero.
  std::shared_ptr<const Pencil> pencil = nullptr;  ///< In place of A and E.
  double final_time = 1;                           ///< INFINITY gives the algebraic equation.
  Form form = Form::control;
};

struct ProblemData;

/// An Equation that has been checked. It is immutable, and copies share its data.
class Problem {
 public:
  /// Collective. Throws InputError.
  explicit Problem(const Equation& equation);

  MPI_Comm comm() const;
  /// The number of states n.
  PetscInt size() const;
  double final_time() const;
  Form form() const;

  /// For the library's own use.
  const ProblemData& data() const { return *data_; }

 private:
  std::shared_ptr<const ProblemData> data_;
};

}  // namespace pdre
