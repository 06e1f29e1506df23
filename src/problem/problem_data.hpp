#pragma once

#include "dense/time_axis.hpp"
#include "linalg/operator.hpp"
#include "pdre/options.hpp"
#include "pdre/problem.hpp"
#include "problem/state_weight.hpp"
#include "problem/terms.hpp"
#include "problem/weights.hpp"
#include "reduced/equation.hpp"

namespace pdre {

class WatchedMatrices;

/// A checked equation, always in control form: for a filter it holds the dual data, with (Aᵀ, Eᵀ)
/// for (A, E), Cᵀ for B and B for Cᵀ. With B̂ = B·input_scaling, Ĉᵀ = Cᵀ·output_factor and
/// Â = A − B̂ couplingᵀ C the equation is
///
///     Eᵀ X' E = Âᵀ X E + Eᵀ X Â − Eᵀ X B̂ B̂ᵀ X E + ĈᵀĈ,    X(0) = Z0 Z0ᵀ.
struct ProblemData {
  PencilSource source;
  Block B;   ///< n×ℓ, as given.
  Block Ct;  ///< n×s, as given.
  Block Z0;
  Weights weights;
  double final_time = 1;
  Form form = Form::control;
  StateWeights whole_state;
  TimeAxis axis = {};
  ModelTerms terms = {};
  std::shared_ptr<const WatchedMatrices> watched = nullptr;
  /// The disturbances of a game. Without a γ they are only projected, and BwᵀX Bw is held to the
  /// tolerance.
  Block Bw = {};
  double gamma = 0;
  bool Bw_is_B = true, B_has_terms = false;  ///< As the Equation had them.

  const Layout& layout() const { return source.layout; }
  MPI_Comm comm() const { return source.layout.comm(); }
};

/// Collective. That of a design, which may have Bw and Cz. In control form Cz takes the place of C.
/// In filter form Bw takes that of B, and Czᵀ is the dual's Bw. Throws InputError.
std::shared_ptr<ProblemData> design_data(const Equation& equation);

/// Turns the model into its dual, and so a filter into its control form or back.
void transpose_model(ProblemData& problem);

/// Collective. Throws InputError if a filter's noise reaches its outputs by this feedthrough.
void require_no_direct_noise(const ProblemData& problem, const Matrix& feedthrough);

/// Collective. The problem with other ports, whose feedthrough adds to D.
ProblemData with_ports(const ProblemData& problem, Ports ports);

struct Changes;
/// Collective. The problem with another horizon. Throws InputError.
std::shared_ptr<ProblemData> changed(const ProblemData& problem, const Changes& changes);

/// Collective. Gives the problem the B, the γ and the weights of the changes.
/// Throws InputError.
void change_inputs(ProblemData& problem, const Changes& changes);

/// An equation of no states, with the problem's coefficients over the time of X.
ReducedEquation coefficients_of(const ProblemData& problem);

/// 0, the times that the options ask for, and T. An infinite horizon has the one time ∞. With a
/// period, Options::steps gives the nearest multiples of it.
std::vector<double> stored_times(const ProblemData& problem, const Options& options);

/// The count of periods that t is. Throws InputError, which begins with `subject`, if it is none.
double checked_periods(const TimeAxis& axis, double t, const std::string& subject);

}  // namespace pdre
