#include "pdre/solution.hpp"

#include "core/mpi.hpp"
#include "problem/evaluation.hpp"

namespace pdre {

ReducedModel reduced_model(Matrix A, Matrix B, Matrix C, Matrix Z0, const Weights& weights) {
  ReducedEquation equation{A, B * weights.input_scaling, tr(weights.output_factor) * C,
                           std::move(Z0)};
  equation.direct = weights.coupled() ? tr(weights.coupling) * C : Matrix(0, A.rows());
  if (weights.coupled()) add_product(equation.A, -1, equation.B, equation.direct);
  return {std::move(A), std::move(B), std::move(C), std::move(equation), {}};
}

void add_port_terms(ReducedModel& model, const Variation& B, const Variation& C,
                    const Weights& weights) {
  ReducedEquation& equation = model.equation;
  equation.B_terms = B.mapped([&](View b) { return b * weights.input_scaling; });
  equation.C_terms = C.mapped([&](View c) { return tr(weights.output_factor) * c; });
  if (weights.coupled())
    equation.direct_terms = C.mapped([&](View c) { return tr(weights.coupling) * c; });
}

std::unique_ptr<Dynamics> exact_dynamics(double final_time, Form form, const TimeAxis& axis,
                                         const ReducedEquation& terms) {
  const bool filter = form == Form::filter;
  if (final_time == kInfinity) return algebraic_dynamics(axis, filter);
  return finite_dynamics(axis, filter, terms);
}

std::string to_string(Reason reason) {
  switch (reason) {
    case Reason::converged_rtol:
      return "CONVERGED_RTOL";
    case Reason::converged_atol:
      return "CONVERGED_ATOL";
    case Reason::converged_invariant_subspace:
      return "CONVERGED_INVARIANT_SUBSPACE";
    case Reason::diverged_max_it:
      return "DIVERGED_MAX_IT";
    case Reason::diverged_stagnation:
      return "DIVERGED_STAGNATION";
    case Reason::stopped:
      return "STOPPED";
  }
  return "UNKNOWN";
}

Reason Solution::reason() const { return data_->reason; }
double Solution::error_estimate() const { return data_->error_estimate; }
double Solution::time_error_estimate() const { return data_->time_error_estimate; }
double Solution::early_error_estimate() const { return data_->early_error_estimate; }
const std::vector<std::string>& Solution::notes() const { return data_->notes; }
const std::vector<Progress>& Solution::history() const { return data_->history; }
const std::vector<double>& Solution::times() const { return data_->times; }

bool Solution::holds_x() const { return data_->holds_x; }

Handle<Mat> Solution::V() const {
  require_x(*data_, "V");
  checked_time(*data_, 0);
  return to_mat(data_->V);
}

Matrix Solution::Y(double t) const {
  require_x(*data_, "Y");
  const double time = checked_time(*data_, t);
  return from_root(data_->V.comm(), [&] {
    Matrix result;
    evaluate(*data_, {time}, [&](const Symmetric& y, const Matrix&) { result = y.whole(); });
    return result;
  });
}

void Solution::apply(double t, Vec x, Vec y) const {
  require_x(*data_, "apply");
  const Matrix middle = Y(t);
  const Block& basis = data_->V;
  copy_column(basis * (middle * dot(basis, checked_column(x, basis.layout, "x"))), y);
}

}  // namespace pdre
