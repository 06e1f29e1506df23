#pragma once

#include <petscmat.h>

#include <functional>
#include <memory>
#include <vector>

#include "pdre/matrix.hpp"
#include "pdre/pencil.hpp"

namespace pdre {

enum class Form {
  /// Eᵀ X' E = Aᵀ X E + Eᵀ X A − Eᵀ X B R⁻¹ Bᵀ X E + Cᵀ Q C
  control,
  /// E X' Eᵀ = A X Eᵀ + E X Aᵀ − E X Cᵀ R⁻¹ C X Eᵀ + B Q Bᵀ
  filter
};

/// A semidefinite weight W of the whole state, of any rank: the sum of these terms.
struct StateWeight {
  Mat matrix = nullptr;  ///< Sparse and symmetric.
  double identity = 0;   ///< Times I.
  double mass = 0;       ///< Times E.
  double energy = 0;     ///< Times diag(K, M), for a second-order model.
};

/// The sum Σ θᵢ(τ) matrices[i] over physical time τ. Give the θᵢ in one of the three ways.
struct Terms {
  std::vector<Mat> matrices = {};
  std::vector<double> constants = {};
  /// Rows of τ, θ₁, θ₂, … that cover [0, T]. The θᵢ are linear between rows, and two rows at one
  /// time make a jump.
  Matrix table = {};
  /// Called on every rank while the Problem is made, and in each solve of a Solver.
  std::function<std::vector<double>(double tau)> function = {};
};

/// A matrix at ascending physical times that cover [0, T]. It is linear between them, and two
/// samples at one time make a jump. Their patterns may differ.
struct MatrixSamples {
  std::vector<double> times = {};
  std::vector<Mat> matrices = {};

  bool empty() const { return times.empty() && matrices.empty(); }
};

/// The data of a Riccati equation for E x' = A x + B u, y = C x + D u with n states, ℓ inputs and
/// s outputs. What is left out takes its default. The `Mat`s may be of any type and live on one
/// communicator; A and E are referenced and must not change while the Problem lives.
struct Equation {
  Mat A = nullptr;   ///< n×n. A MatShell needs MATOP_MULT_TRANSPOSE (the filter form, MATOP_MULT).
  Mat E = nullptr;   ///< n×n. Its zero rows are algebraic equations. Default: I.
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

  Mat G = nullptr;  ///< n×m: the model is E x' = A x + G p + B u with Gᵀx = 0.

  /// In place of A and E: M q'' + damping q' + K q = B u, y = C q + Cv q' + D u. B, C and Cv have
  /// the size of q, and all else that of the state x = [q; q']. C or Cv may be left out.
  Mat M = nullptr;
  Mat damping = nullptr;
  Mat K = nullptr;
  Mat Cv = nullptr;

  /// They add ∫xᵀWx and x(T)ᵀWx(T) to the cost, and C may then be left out. With either, the
  /// Solution holds the gain but not X.
  StateWeight state_weight = {};
  StateWeight terminal_weight = {};

  /// The model is E x(k+1) = A x(k) + B u(k), the cost is a sum, and times are step numbers.
  bool discrete = false;
  /// A regulator's input is held for this long, and a filter measures this often. 0: neither.
  double sample_time = 0;

  /// They add to A, B and C, and have their sizes.
  Terms A_terms = {};
  Terms B_terms = {};
  Terms C_terms = {};

  /// For designs: a disturbance w adds Bw w beside B u, and the cost weighs z = Cz x in place of y.
  Mat Bw = nullptr;  ///< With the rows of B. Default: B.
  Mat Cz = nullptr;  ///< With the columns of C, or those of [q; q']. Default: C.
  /// If positive, the cost is less γ²wᵀw, and the disturbance makes it as large as it can.
  double gamma = 0;

  /// For a filter: the covariance of x(0), of any rank. Its `terminal_weight` is that of E x(0).
  StateWeight initial_covariance = {};

  MatrixSamples A_samples = {};  ///< They add to A, beside its terms.
  /// They add to K and to the damping of a second-order model.
  Terms K_terms = {};
  Terms damping_terms = {};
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

  /// For the library's own use, like `data()`.
  explicit Problem(std::shared_ptr<const ProblemData> data) : data_(std::move(data)) {}
  const ProblemData& data() const { return *data_; }

 private:
  std::shared_ptr<const ProblemData> data_;
};

}  // namespace pdre
