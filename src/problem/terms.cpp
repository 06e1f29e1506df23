#include "problem/terms.hpp"

#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "problem/coefficients.hpp"
#include "problem/matrix_checks.hpp"
#include "problem/problem_data.hpp"
#include "problem/second_order.hpp"

namespace pdre {
namespace {

// Coefficient i as offsets[i] + scales[i]·(one of `varying`). A scale of zero marks a constant.
struct Split {
  std::vector<double> offsets, scales;
  Piecewise varying;
};

Split split(const Piecewise& all, double horizon, bool centred) {
  if (all.width == 0) return {};
  const View nodes = all.nodes();
  const Piecewise used = all.on_horizon(std::min(horizon, all.ends.back()), false);
  const Matrix mean = used.mean();
  Split result{{}, {}, {0, all.degree, all.ends}};
  for (int i = 0; i < all.width; ++i) {
    bool constant = true;
    for (int j = 0; j < nodes.cols; ++j)
      constant &= std::abs(nodes(i, j) - nodes(i, 0)) <= 1e-13 * std::abs(nodes(i, 0));
    const double offset = constant ? nodes(i, 0) : centred ? mean(i, 0) : 0;
    double scale = 0;
    for (int j = 0; j < used.nodes().cols; ++j)
      scale = std::max(scale, std::abs(used.nodes()(i, j) - offset));
    result.offsets.push_back(offset);
    result.scales.push_back(constant ? 0 : scale > 1e-13 * norm(rows(nodes, i, 1)) ? scale : 1);
    result.varying.width += !constant;
  }
  for (int j = 0; j < nodes.cols; ++j) {
    for (int i = 0; i < all.width; ++i) {
      if (result.scales[i] > 0)
        result.varying.values.push_back((nodes(i, j) - result.offsets[i]) / result.scales[i]);
    }
  }
  if (result.varying.width == 0) result.varying = {};
  return result;
}

Split checked_split(const char* letter, const Terms& terms, ProblemData& problem) {
  Piecewise all;
  agree_on_errors(problem.comm(), [&] {
    all = checked_coefficients(text(letter, "_coefficients"), terms, problem.final_time);
  });
  if (all.width == 0) return {};
  broadcast(problem.comm(), all.ends);
  broadcast(problem.comm(), all.values);
  if (terms.constants.empty())
    problem.terms.known_until = std::min(problem.terms.known_until, all.ends.back());
  for (const Mat term : terms.matrices) {
    if (term == nullptr) throw InputError(text(letter, "_terms has a null matrix"));
  }
  // The linear solvers get the mean of A.
  return split(all, problem.final_time, *letter == 'A');
}

void take_a(const Terms& terms, ProblemData& problem) {
  const Split parts = checked_split("A", terms, problem);
  if (terms.matrices.empty()) return;
  PencilSource& source = problem.source;
  if (source.second_order) throw InputError("A_terms needs a first-order model");
  SparseBuilder sum;
  for (std::size_t i = 0; i < terms.matrices.size(); ++i) {
    const Mat term = terms.matrices[i];
    checked_square(text("A_terms number ", i + 1).c_str(), term, source.layout);
    if (!source.A || !has_entries(*source.A) || !has_entries(term))
      throw InputError("A_terms needs stored matrices, and not matrix-free ones");
    sum.add(parts.offsets[i], term);
    if (parts.scales[i] == 0) continue;
    const auto kept = std::make_shared<ModelTerms::Sparse>();
    kept->plain = SparseBuilder().add(parts.scales[i], term).matrix(problem.layout());
    kept->transposed = explicit_transpose(kept->plain);
    problem.terms.A.push_back(kept);
  }
  source.A = std::make_shared<Handle<Mat>>(sum.add(1, *source.A).matrix(source.layout));
  problem.terms.of_A = parts.varying;
}

// The terms that vary. Those of a second-order model have the size of q.
Block take_ports(const char* letter, const Terms& terms, ProblemData& problem, Block& base,
                 Piecewise& coefficients) {
  const Split parts = checked_split(letter, terms, problem);
  const bool outputs = *letter == 'C';
  const auto& second_order = problem.source.second_order;
  const Layout layout = second_order ? Layout::of_rows(second_order->M) : problem.layout();
  Block varying(problem.layout(), 0);
  for (std::size_t i = 0; i < terms.matrices.size(); ++i) {
    const std::string name = text(letter, "_terms number ", i + 1);
    Block term = checked_block(name.c_str(), terms.matrices[i], layout, outputs);
    if (term.cols() != base.cols()) {
      throw InputError(text(name, " has ", term.cols(), outputs ? " rows" : " columns", " but ",
                            letter, " has ", base.cols()));
    }
    const Block none(layout, 0);
    if (second_order)
      term = stacked(outputs ? term : none, outputs ? none : term, problem.layout());
    add_scaled(base.local, parts.offsets[i], term.local);
    if (parts.scales[i] > 0)
      varying.local = beside(varying.local, parts.scales[i] * View(term.local));
  }
  if (base.cols() > 0) coefficients = parts.varying;
  return varying;
}

}  // namespace

ModelTerms ModelTerms::transposed() const {
  ModelTerms dual{{}, Ct, B, of_A, of_C, of_B, known_until};
  for (const auto& term : A) {
    dual.A.emplace_back(
        new Sparse{Handle<Mat>::share(term->transposed), Handle<Mat>::share(term->plain)});
  }
  return dual;
}

void take_terms(const Equation& equation, ProblemData& problem) {
  ModelTerms& terms = problem.terms;
  take_a(equation.A_terms, problem);
  terms.B = take_ports("B", equation.B_terms, problem, problem.B, terms.of_B);
  terms.Ct = take_ports("C", equation.C_terms, problem, problem.Ct, terms.of_C);
}

ReducedEquation coefficients_of(const ProblemData& problem) {
  const auto over_horizon = [&](const Piecewise& coefficients) {
    return Variation{{},
                     coefficients.on_horizon(problem.final_time, problem.form == Form::control)};
  };
  const ModelTerms& terms = problem.terms;
  return {{},
          {},
          {},
          {},
          {},
          over_horizon(terms.of_A),
          over_horizon(terms.of_B),
          over_horizon(terms.of_C)};
}

PencilSource frozen_source(const ProblemData& problem, const Matrix& coefficients) {
  PencilSource source = problem.source;
  SparseBuilder sum;
  for (int i = 0; i < coefficients.rows(); ++i) {
    const ModelTerms::Sparse& term = *problem.terms.A.at(i);
    sum.add(coefficients(i, 0), source.flipped ? term.transposed : term.plain);
  }
  source.A = std::make_shared<Handle<Mat>>(sum.add(1, *source.A).matrix(source.layout));
  return source;
}

Block with_terms(Block base, const Block& terms, const Matrix& coefficients) {
  for (int i = 0; i < coefficients.rows(); ++i) {
    add_scaled(base.local, coefficients(i, 0), columns(terms.local, i * base.cols(), base.cols()));
  }
  return base;
}

}  // namespace pdre
