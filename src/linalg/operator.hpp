#pragma once

#include <complex>
#include <memory>
#include <optional>
#include <string>

#include "linalg/inner_product.hpp"
#include "linalg/numerical_range.hpp"
#include "linalg/refinement.hpp"
#include "pdre/pencil.hpp"

namespace pdre {

/// An Operator that has no solver for A − σE was asked for one.
class NoShiftedSolver : public InputError {
 public:
  using InputError::InputError;
};

/// How many poles keep their set-up at a time, unless the user chooses.
constexpr int kUsualFactorizations = 4;

/// (A − σE)ᵀx = b.
struct ShiftedSystem {
  double pole = 0;
  Block b;
  /// The relative error that will do. 0: the Operator's default.
  double rtol = 0;
};

/// The SingularShift of one pole among several.
class SingularPole : public SingularShift {
 public:
  SingularPole(const SingularShift& cause, double pole) : SingularShift(cause), pole(pole) {}
  double pole;
};

struct ComplexBlock {
  Block real;
  Block imaginary;
};

/// The magnitudes of the largest eigenvalues, roughly.
struct Rates {
  double fastest = 0;
  /// The fastest but for modes that die long before the others move, as those of a penalty do.
  double bulk = 0;
  /// The lowest frequency of a structure on the springs of a penalty, unless they are overdamped.
  double ringing = kInfinity;
};

/// What an equation takes from a model beside A and E.
struct Ports {
  Block B, Ct, Z0;
  Matrix feedthrough = {};  ///< To be added to D.
  /// For a filter, whose Ct are inputs: the states that follow each at once. Or no columns.
  Block direct_states = {};
};

/// The structure of a model E x' = A x, as the operator 𝒜 = E⁻ᵀAᵀ on blocks: the one contract that
/// all solvers use. It holds the factorizations. Whatever takes or gives a block is collective, and
/// a solve is accurate or throws SolveError.
class Operator {
 public:
  virtual ~Operator() = default;

  virtual const Layout& layout() const = 0;
  virtual Block apply_at(const Block& x) const = 0;
  virtual Block apply_et(const Block& x) const = 0;
  /// E⁻ᵀb.
  virtual Block solve_et(const Block& b) = 0;
  /// The solution of each system. The set-up for a pole is kept, up to a bound on their number.
  virtual std::vector<Block> solve_each(const std::vector<ShiftedSystem>& systems) = 0;
  /// The same for a complex pole. Throws NoShiftedSolver unless overridden.
  virtual ComplexBlock solve_complex(std::complex<double> pole, const Block& b);
  /// The relative error that the last solve with this pole may have had, beyond rounding.
  virtual double solve_error(double /*pole*/) const { return 0; }

  /// The inner product in which projections of 𝒜 behave best. It is found on the first call.
  const InnerProduct& inner_product();
  /// What a Krylov space starts from to hold the solution for the weighted outputs Cᵀ and for Z0.
  Block start_block(const Block& outputs, const Block& z0);

  /// If the Operator stands for another, equivalent system than the model as given: its ports.
  virtual std::optional<Ports> restated(const Block& /*B*/, const Block& /*Ct*/,
                                        const Block& /*Z0*/) {
    return std::nullopt;
  }

  /// x with zeros in the rows that are no states, but only keep the constraints.
  virtual Block without_multipliers(Block x) const { return x; }

  /// Where its eigenvalues can lie.
  virtual NumericalRange numerical_range() { return {}; }
  virtual Rates rates();
  /// That of its DrivenStates, or 0. Those modes need a pole, although they lie beyond the bulk.
  virtual double driven_rate() const { return 0; }
  /// About the lowest and the highest frequency of its lightly damped modes. Zeros if not known.
  virtual std::pair<double, double> oscillation_band() { return {}; }
  /// A real part that no eigenvalue exceeds, as far as the factorizations so far have shown.
  virtual double proven_abscissa() const { return kInfinity; }
  /// The rate of each state that obeys x' = rate·x by itself, and NaN for the others. One column,
  /// or none if that is not known.
  virtual Block isolated_rates() const { return {layout(), 0}; }
  /// Whether the products come from stored entries, and so are exact to rounding.
  virtual bool assembled() const { return false; }
  /// Whether the solves are a last resort that may well fail, as for a MatShell with no options.
  virtual bool solves_without_preconditioner() const { return false; }

  /// This pole is not needed any more, so the next new one may take over its symbolic analysis.
  virtual void retire(double /*pole*/) {}
  /// Frees the factorizations. Later solves set them up again.
  virtual void release() {}
  /// The linear solver in a few words, for the summary.
  virtual std::string description() const { return "the pencil's own"; }

  /// 𝒜x, (A − σE)⁻ᵀb and (𝒜 − σ)⁻¹x.
  Block apply(const Block& x) { return x.cols() == 0 ? x : solve_et(apply_at(x)); }
  Block solve_shifted(double pole, Block b);
  Block resolvent(double pole, const Block& x) { return solve_shifted(pole, apply_et(x)); }

 private:
  virtual InnerProduct make_inner_product() { return diagonal_product({layout(), 0}); }

  std::optional<InnerProduct> inner_product_;
};

/// For an Operator::solve_each that takes one system after the other.
std::vector<Block> solve_in_turn(const std::vector<ShiftedSystem>& systems,
                                 const std::function<Block(double, const Block&)>& solve);

/// The n×n AIJ matrices of M q'' + D q' + K q = B u.
struct SecondOrder {
  Handle<Mat> M, D, K;
};

/// States that a penalty holds, if the ports set their values through it.
struct DrivenStates {
  Block weights;          ///< By which the inner product grows, and 0 for the free states.
  double rate = 0;        ///< That of the penalty's own modes, roughly. 0 if X lacks them.
  bool by_inputs = true;  ///< Or else by the outputs, of the source when it is not flipped.
};

/// Where (A, E) come from: matrices, of which E may be null, or a Pencil.
struct PencilSource {
  Layout layout;
  std::shared_ptr<Handle<Mat>> A;
  std::shared_ptr<Handle<Mat>> E;
  std::shared_ptr<const Pencil> pencil;
  /// The source stands for (Aᵀ, Eᵀ).
  bool flipped = false;
  /// The AIJ matrix of the constraints Gᵀx = 0, if any.
  std::shared_ptr<Handle<Mat>> G = nullptr;
  /// If set, A and E are its first-order form.
  std::shared_ptr<const SecondOrder> second_order = nullptr;
  std::shared_ptr<const DrivenStates> driven = nullptr;
  /// Modes count that are too fast for any basis to resolve them beside the slow ones.
  bool needs_own_coordinates = false;

  /// Whether there is an E other than the identity.
  bool has_mass() const { return pencil ? pencil->mass() != Mass::identity : E != nullptr; }
  /// The source of the transposed pair. Its Operator applies A and E, and solves with A − σE.
  PencilSource transposed() const {
    return {layout, A, E, pencil, !flipped, G, second_order, driven};
  }
};

}  // namespace pdre
