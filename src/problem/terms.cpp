#include "problem/terms.hpp"

#include <algorithm>
#include <array>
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

/// As the user has them, and so never those of the dual model.
struct GivenTerms {
  struct Parts {
    std::shared_ptr<Handle<Mat>> A;
    Block B, Ct;
    std::vector<Handle<Mat>> A_terms = {};
    std::vector<Block> B_terms = {}, Ct_terms = {};
    /// For A, B and C, with null in the place of each matrix.
    std::array<Terms, 3> coefficients = {};
  };

  std::shared_ptr<const Parts> parts;
  double horizon = 0;
  std::array<Piecewise, 3> coefficients = {};
};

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

std::array<Piecewise, 3> coefficients_on_horizon(const std::array<Terms, 3>& given,
                                                 const ProblemData& problem) {
  std::array<Piecewise, 3> all;
  for (int i = 0; i < 3; ++i) {
    agree_on_errors(problem.comm(), [&] {
      all[i] = checked_coefficients(text("ABC"[i], "_coefficients"), given[i], problem.final_time);
    });
    if (all[i].width == 0) continue;
    broadcast(problem.comm(), all[i].ends);
    broadcast(problem.comm(), all[i].values);
  }
  return all;
}

std::string checked_name(char letter, const Terms& terms, std::size_t index) {
  if (terms.matrices[index] == nullptr) throw InputError(text(letter, "_terms has a null matrix"));
  return text(letter, "_terms number ", index + 1);
}

std::vector<Handle<Mat>> checked_a_terms(const Terms& terms, const PencilSource& source) {
  std::vector<Handle<Mat>> copies;
  for (std::size_t i = 0; i < terms.matrices.size(); ++i) {
    if (source.second_order) throw InputError("A_terms needs a first-order model");
    const Mat term = terms.matrices[i];
    checked_square(checked_name('A', terms, i).c_str(), term, source.layout);
    if (!source.A || !has_entries(*source.A) || !has_entries(term))
      throw InputError("A_terms needs stored matrices, and not matrix-free ones");
    copies.push_back(SparseBuilder().add(1, term).matrix(source.layout));
  }
  return copies;
}

// Those of a second-order model have the size of q.
std::vector<Block> checked_port_terms(char letter, const Terms& terms, const ProblemData& problem) {
  const bool outputs = letter == 'C';
  const int ports = (outputs ? problem.Ct : problem.B).cols();
  const auto& second_order = problem.source.second_order;
  const Layout layout = second_order ? Layout::of_rows(second_order->M) : problem.layout();
  std::vector<Block> blocks;
  for (std::size_t i = 0; i < terms.matrices.size(); ++i) {
    const std::string name = checked_name(letter, terms, i);
    Block term = checked_block(name.c_str(), terms.matrices[i], layout, outputs);
    if (term.cols() != ports) {
      throw InputError(text(name, " has ", term.cols(), outputs ? " rows" : " columns", " but ",
                            letter, " has ", ports));
    }
    const Block none(layout, 0);
    if (second_order)
      term = stacked(outputs ? term : none, outputs ? none : term, problem.layout());
    blocks.push_back(std::move(term));
  }
  return blocks;
}

// The linear solvers get the mean of A.
void take_a(const GivenTerms& given, ProblemData& problem) {
  const std::vector<Handle<Mat>>& terms = given.parts->A_terms;
  if (terms.empty()) return;
  const Split parts = split(given.coefficients[0], given.horizon, true);
  SparseBuilder sum;
  for (std::size_t i = 0; i < terms.size(); ++i) {
    sum.add(parts.offsets[i], terms[i]);
    if (parts.scales[i] == 0) continue;
    const auto kept = std::make_shared<ModelTerms::Sparse>();
    kept->plain = SparseBuilder().add(parts.scales[i], terms[i]).matrix(problem.layout());
    kept->transposed = explicit_transpose(kept->plain);
    problem.terms.A.push_back(kept);
  }
  problem.source.A =
      std::make_shared<Handle<Mat>>(sum.add(1, *given.parts->A).matrix(problem.layout()));
  problem.terms.of_A = parts.varying;
}

// The terms that vary. The others are added to the base.
Block take_ports(const std::vector<Block>& terms, const Split& parts, Block& base,
                 Piecewise& coefficients) {
  Block varying(base.layout, 0);
  for (std::size_t i = 0; i < terms.size(); ++i) {
    add_scaled(base.local, parts.offsets[i], terms[i].local);
    if (parts.scales[i] > 0)
      varying.local = beside(varying.local, parts.scales[i] * View(terms[i].local));
  }
  if (base.cols() > 0) coefficients = parts.varying;
  return varying;
}

void take(GivenTerms given, ProblemData& problem) {
  const GivenTerms::Parts& parts = *given.parts;
  ModelTerms& terms = problem.terms = {};
  take_a(given, problem);
  terms.B = take_ports(parts.B_terms, split(given.coefficients[1], given.horizon, false),
                       problem.B = parts.B, terms.of_B);
  terms.Ct = take_ports(parts.Ct_terms, split(given.coefficients[2], given.horizon, false),
                        problem.Ct = parts.Ct, terms.of_C);
  const auto may_vary = [](const Terms& of) { return of.function || !of.table.empty(); };
  if (std::ranges::any_of(parts.coefficients, may_vary))
    terms.given = std::make_shared<GivenTerms>(std::move(given));
}

}  // namespace

ModelTerms ModelTerms::transposed() const {
  ModelTerms dual{{}, Ct, B, of_A, of_C, of_B, given};
  for (const auto& term : A) {
    dual.A.emplace_back(
        new Sparse{Handle<Mat>::share(term->transposed), Handle<Mat>::share(term->plain)});
  }
  return dual;
}

void take_terms(const Equation& equation, ProblemData& problem) {
  GivenTerms::Parts parts{problem.source.A,
                          problem.B,
                          problem.Ct,
                          checked_a_terms(equation.A_terms, problem.source),
                          checked_port_terms('B', equation.B_terms, problem),
                          checked_port_terms('C', equation.C_terms, problem),
                          {equation.A_terms, equation.B_terms, equation.C_terms}};
  for (Terms& terms : parts.coefficients) std::ranges::fill(terms.matrices, nullptr);
  std::array<Piecewise, 3> coefficients = coefficients_on_horizon(parts.coefficients, problem);
  take({std::make_shared<GivenTerms::Parts>(std::move(parts)), problem.final_time,
        std::move(coefficients)},
       problem);
}

bool renew_terms(ProblemData& problem) {
  if (!problem.terms.given) return false;
  const GivenTerms& old = *problem.terms.given;
  GivenTerms now{old.parts, problem.final_time,
                 coefficients_on_horizon(old.parts->coefficients, problem)};
  const auto same = [](const Piecewise& a, const Piecewise& b) {
    return a.ends == b.ends && a.values == b.values;
  };
  if (now.horizon == old.horizon && std::ranges::equal(now.coefficients, old.coefficients, same))
    return false;
  const bool dual = problem.form == Form::filter;
  if (dual) transpose_model(problem);
  take(std::move(now), problem);
  if (dual) transpose_model(problem);
  return true;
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
