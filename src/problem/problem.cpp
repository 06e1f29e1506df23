#include "pdre/problem.hpp"

#include <cmath>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "core/require.hpp"
#include "core/text.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "pdre/solve.hpp"
#include "problem/capacity.hpp"
#include "problem/initial_value.hpp"
#include "problem/matrix_checks.hpp"
#include "problem/problem_data.hpp"
#include "problem/second_order.hpp"
#include "problem/watched_matrices.hpp"

namespace pdre {
namespace {

bool is_second_order(const Equation& equation) {
  return equation.M != nullptr || equation.K != nullptr || equation.damping != nullptr ||
         equation.Cv != nullptr;
}

PencilSource checked_second_order(const Equation& equation) {
  require(equation.A == nullptr && equation.E == nullptr && !equation.pencil,
          "give A and E, or the M and K of a second-order model, not both");
  require(equation.M != nullptr, "M is missing");
  require(equation.K != nullptr, "K is missing");
  require(equation.G == nullptr,
          "G constrains a first-order model. On positions it would give index 3, which pdre does "
          "not solve");
  require_usable("M", equation.M, PetscObjectComm(as_object(equation.M)));
  const Layout half = Layout::of_rows(equation.M);
  require(half.size() > 0, "M is empty");
  require(half.size() <= PETSC_MAX_INT / 2, "M is too large for PETSc's indices");
  for (const auto& [name, a] : {std::pair{"M", equation.M}, std::pair{"K", equation.K},
                                std::pair{"damping", equation.damping}}) {
    if (a == nullptr) continue;
    checked_square(name, a, half);
    if (!has_entries(a)) throw InputError(text(name, " must be stored, and not matrix-free"));
  }
  return first_order_source(equation.M, equation.damping, equation.K);
}

std::shared_ptr<Handle<Mat>> checked_constraints(Mat g, const PencilSource& source) {
  require(
      source.A && has_entries(*source.A) && (!source.E || has_entries(*source.E)) && has_entries(g),
      "G needs stored matrices, and not matrix-free ones");
  require_usable("G", g, source.layout.comm());
  require_shape("G", g, source.layout.size(), kAnySize);
  PetscInt count = 0;
  check(MatGetSize(g, nullptr, &count));
  if (count == 0) return nullptr;
  auto aij = std::make_shared<Handle<Mat>>(SparseBuilder().add(1, g).matrix(
      source.layout, Layout(source.layout.comm(), PETSC_DECIDE, count)));
  double size = 0;
  check(MatNorm(*aij, NORM_FROBENIUS, &size));
  require(std::isfinite(size), "G contains NaN or Inf");
  return aij;
}

PencilSource checked_source(const Equation& equation) {
  if (is_second_order(equation)) return checked_second_order(equation);
  PencilSource source;
  if (equation.pencil) {
    require(equation.A == nullptr && equation.E == nullptr, "give A and E, or a pencil, not both");
    source.pencil = equation.pencil;
    source.layout = Layout(source.pencil->comm(), source.pencil->local_rows(), PETSC_DECIDE);
  } else {
    require(equation.A != nullptr, "A is missing");
    require_usable("A", equation.A, PetscObjectComm(as_object(equation.A)));
    source.layout = Layout::of_rows(equation.A);
    source.A = checked_square("A", equation.A, source.layout);
    if (equation.E != nullptr) source.E = checked_square("E", equation.E, source.layout);
  }
  require(source.layout.size() > 0, "A is empty");
  if (equation.G != nullptr) source.G = checked_constraints(equation.G, source);
  return source;
}

void check_ports(const Equation& equation, ProblemData& data) {
  const auto& second_order = data.source.second_order;
  const Layout layout = second_order ? Layout::of_rows(second_order->M) : data.layout();
  data.B = checked_inputs("B", equation.B, data.source);
  data.Ct = equation.C != nullptr ? checked_block("C", equation.C, layout, true)
                                  : checked_block("Ct", equation.Ct, layout);
  if (!second_order) return;
  const Block of_velocities = checked_block("Cv", equation.Cv, layout, true);
  if (data.Ct.cols() > 0 && equation.Cv != nullptr && of_velocities.cols() != data.Ct.cols()) {
    throw InputError(text("Cv has ", of_velocities.cols(), " rows but C has ", data.Ct.cols()));
  }
  data.Ct = stacked(data.Ct, of_velocities, data.layout());
}

std::shared_ptr<Handle<Mat>> checked_state_weight(const char* name, const StateWeight& weight,
                                                  const PencilSource& source) {
  if (weight.matrix != nullptr) {
    require_usable(name, weight.matrix, source.layout.comm());
    require_shape(name, weight.matrix, source.layout.size(), source.layout.size());
  }
  return assembled_weight(name, weight, source);
}

// The covariance P of x(0) stands for the weight E P Eᵀ.
std::shared_ptr<Handle<Mat>> checked_terminal_weight(const Equation& equation,
                                                     const PencilSource& source) {
  const StateWeight& given = equation.initial_covariance;
  require(given.mass == 0 && given.energy == 0, "initial_covariance must be a matrix or a number");
  auto weight = checked_state_weight("terminal_weight", equation.terminal_weight, source);
  auto covariance = checked_state_weight("initial_covariance", given, source);
  if (!covariance) return weight;
  require(equation.form == Form::filter, "initial_covariance belongs to the filter form");
  require(
      !weight,
      "initial_covariance is that of x(0), and terminal_weight that of E x(0). Give one of them");
  if (!source.E) return covariance;
  const Handle<Mat> e = as_aij(*source.E);
  const Handle<Mat> product = sparse_product(sparse_product(e, *covariance), explicit_transpose(e));
  return assembled_weight("initial_covariance", {.matrix = product}, source);
}

Block checked_initial_value(const Equation& equation, const Layout& layout) {
  if (equation.X0 == nullptr) return checked_block("Z0", equation.Z0, layout);
  require(equation.Z0 == nullptr,
          "X0 and Z0 are both given; the initial value is one or the other");
  require_usable("X0", equation.X0, layout.comm());
  require_shape("X0", equation.X0, layout.size(), layout.size());
  return factor_initial_value(equation.X0, layout);
}

Weights checked_weights(const ProblemData& data, const Matrix& Q, const Matrix& R, const Matrix& N,
                        const Matrix& D) {
  Weights w;
  agree_on_errors(data.comm(),
                  [&] { w = make_weights(data.Ct.cols(), data.B.cols(), Q, R, N, D); });
  for (Matrix* factor : {&w.input_scaling, &w.output_factor, &w.coupling}) {
    broadcast(data.comm(), *factor);
  }
  return w;
}

TimeAxis checked_axis(const Equation& equation) {
  if (!(equation.sample_time >= 0 && std::isfinite(equation.sample_time))) {
    throw InputError(
        text("the sample time must be positive and finite, not ", equation.sample_time));
  }
  const bool held = equation.sample_time > 0;
  require(!held || !equation.discrete,
          "a sample time is for a continuous model. A discrete one counts its steps");
  require(!equation.discrete || !is_second_order(equation),
          "a second-order model is continuous. A sample time holds its input");
  return {equation.discrete, equation.discrete ? 1 : equation.sample_time};
}

void check_horizon(const ProblemData& problem) {
  // Up to here doubles count the steps exactly, with room to spare.
  constexpr double kMostPeriods = 1e12;
  const double horizon = problem.final_time;
  if (!(horizon > 0)) throw InputError(text("the final time must be positive, not ", horizon));
  if (problem.axis.period == 0 || std::isinf(horizon)) return;
  if (horizon > kMostPeriods * problem.axis.period) {
    throw InputError(text("the final time ", horizon, " is more than ", kMostPeriods,
                          " steps. Take inf instead"));
  }
  if (checked_periods(problem.axis, horizon, "the final time") == 0)
    throw InputError(text("the final time ", horizon, " is less than one step"));
}

void check_cross_weight(Form form, const Matrix& N) {
  require(form == Form::control || N.empty(), "N belongs to the control form, not to the filter");
}

void take_gamma(ProblemData& problem, double gamma) {
  if (!(gamma >= 0)) throw InputError(text("gamma must be positive, not ", gamma));
  problem.gamma = gamma;
  if (problem.Bw_is_B) problem.Bw = gamma > 0 ? problem.B : Block(problem.layout(), 0);
}

void take_design_ports(const Equation& equation, ProblemData& data) {
  const bool filter = equation.form == Form::filter;
  if (equation.Bw != nullptr)
    (filter ? data.Ct : data.Bw) = checked_inputs("Bw", equation.Bw, data.source);
  if (equation.Cz != nullptr)
    (filter ? data.Bw : data.Ct) = checked_performance_outputs(equation.Cz, data.source);
  require_few_ports(data.Bw.cols(), data.Ct.cols());
  data.Bw_is_B = (filter ? equation.Cz : equation.Bw) == nullptr;
  data.B_has_terms = !equation.B_terms.matrices.empty();
  take_gamma(data, equation.gamma);
}

const Equation& checked_for_solve(const Equation& equation) {
  require(equation.Cz == nullptr,
          "Cz is for the design of a controller. The cost of a solve weighs C: give it as that");
  require(equation.Bw == nullptr || equation.gamma != 0,
          "Bw needs gamma: only the game has a disturbance. The noise of a filter enters by B");
  return equation;
}

}  // namespace

Problem::Problem(const Equation& equation) : data_(design_data(checked_for_solve(equation))) {}

std::shared_ptr<ProblemData> design_data(const Equation& equation) {
  PetscBool initialized = PETSC_FALSE;
  check(PetscInitialized(&initialized));
  require(initialized == PETSC_TRUE, "call PetscInitialize before making a pdre::Problem");
  const bool filter = equation.form == Form::filter;
  const Mat outputs = equation.C != nullptr    ? equation.C
                      : equation.Ct != nullptr ? equation.Ct
                                               : equation.Cv;
  require(equation.B != nullptr || (outputs != nullptr && (!filter || equation.Bw != nullptr)),
          "B is missing");
  require(equation.C == nullptr || equation.Ct == nullptr, "give C or Ct, not both");
  // The checks already call the BLAS.
  require_memory(PetscObjectComm(as_object(equation.B != nullptr ? equation.B : outputs)), 1,
                 "checking the model");

  auto data = std::make_shared<ProblemData>();
  data->final_time = equation.final_time;
  data->axis = checked_axis(equation);
  check_horizon(*data);
  data->source = checked_source(equation);
  const auto weigh_states = [&] {
    data->whole_state = {checked_state_weight("state_weight", equation.state_weight, data->source),
                         checked_terminal_weight(equation, data->source)};
  };
  weigh_states();
  require(outputs != nullptr || (filter ? !data->whole_state.any()
                                        : data->whole_state.any() || equation.Cz != nullptr),
          "C is missing");
  check_ports(equation, *data);
  // The quadratic term of a Gramian is that of one port which does nothing.
  if (equation.B == nullptr) data->B = Block(data->layout(), 1);
  if (outputs == nullptr && filter) data->Ct = Block(data->layout(), 1);
  require_few_ports(data->B.cols(), data->Ct.cols());
  data->Z0 = checked_initial_value(equation, data->layout());
  data->form = equation.form;
  take_terms(equation, *data);
  // The energy has the K that constant terms sum to.
  if (!equation.K_terms.constants.empty()) weigh_states();
  check_cross_weight(equation.form, equation.N);
  if (filter) transpose_model(*data);
  take_design_ports(equation, *data);
  // D does not enter the covariance: the filter subtracts Du from what it measures. Nor is it in z.
  data->weights = checked_weights(*data, equation.Q, equation.R, equation.N,
                                  filter || equation.Cz != nullptr ? Matrix() : equation.D);
  data->watched = std::make_shared<WatchedMatrices>(equation);
  return data;
}

void transpose_model(ProblemData& problem) {
  problem.source = problem.source.transposed();
  std::swap(problem.B, problem.Ct);
  problem.terms = problem.terms.transposed();
}

// Its mean over a period is set against the noise of a measurement. Less than this is rounding.
void require_no_direct_noise(const ProblemData& problem, const Matrix& feedthrough) {
  constexpr double kNegligible = 1e-7;
  const Weights& w = problem.weights;
  const double size = norm(tr(w.output_factor) * feedthrough * w.input_scaling);
  require(
      agreed(problem.comm(), size <= kNegligible * std::sqrt(problem.axis.period)),
      "the outputs see variables that follow the process noise at once, through the constraints. "
      "Samples of them are of no use: let the noise act on the differential equations, and leave "
      "pressures out of C");
}

ProblemData with_ports(const ProblemData& problem, Ports ports) {
  ProblemData result{problem.source,  std::move(ports.B), std::move(ports.Ct), std::move(ports.Z0),
                     problem.weights, problem.final_time, problem.form,        problem.whole_state,
                     problem.axis,    problem.terms};
  if (norm(ports.feedthrough) == 0) return result;
  if (problem.form == Form::filter && problem.axis.period > 0 && !problem.axis.discrete) {
    require_no_direct_noise(problem, ports.feedthrough);
    return result;
  }
  const Weights& given = problem.weights;
  result.weights = checked_weights(result, given.Q, given.R, given.N, given.D + ports.feedthrough);
  return result;
}

std::shared_ptr<ProblemData> changed(const ProblemData& problem, const Changes& changes) {
  auto result = std::make_shared<ProblemData>(problem);
  result->final_time = changes.final_time.value_or(problem.final_time);
  check_horizon(*result);
  check_cross_weight(problem.form, changes.N);
  return result;
}

void change_inputs(ProblemData& problem, const Changes& changes) {
  if (changes.B != nullptr) {
    require(!problem.B_has_terms, "B has terms, and so cannot change between solves");
    (problem.form == Form::filter ? problem.Ct : problem.B) =
        checked_inputs("B", changes.B, problem.source);
    require_few_ports(problem.B.cols(), problem.Ct.cols());
  }
  take_gamma(problem, changes.gamma.value_or(problem.gamma));
  require(problem.gamma > 0 || problem.Bw_is_B, "Bw needs a positive gamma");
  // A default fits any number of inputs.
  const Weights& given = problem.weights;
  const auto weight = [](const Matrix& now, const Matrix& before) {
    return !now.empty() ? now : is_identity(before) ? Matrix() : before;
  };
  const auto coupling = [](const Matrix& a) { return norm(a) > 0 ? a : Matrix(); };
  problem.weights =
      checked_weights(problem, weight(changes.Q, given.Q), weight(changes.R, given.R),
                      changes.N.empty() ? coupling(given.N) : changes.N, coupling(given.D));
}

MPI_Comm Problem::comm() const { return data_->comm(); }
PetscInt Problem::size() const { return data_->layout().size(); }
double Problem::final_time() const { return data_->final_time; }
Form Problem::form() const { return data_->form; }

}  // namespace pdre
