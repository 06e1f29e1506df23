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
#include "problem/sampled_terms.hpp"
#include "problem/second_order.hpp"

namespace pdre {

namespace {

// Those up to the damping add to A.
enum Kind { kOfA, kSamples, kOfK, kOfDamping, kOfB, kOfC, kKinds };
constexpr std::array kNames{"A_coefficients",       "A_samples",      "K_coefficients",
                            "damping_coefficients", "B_coefficients", "C_coefficients"};

using SparseTerms = std::vector<std::shared_ptr<Handle<Mat>>>;

}  // namespace

/// As the user has them, and so never those of the dual model.
struct GivenTerms {
  struct Parts {
    std::shared_ptr<Handle<Mat>> A;
    Block B, Ct;
    std::array<SparseTerms, kOfB> of_a = {};  ///< With the size of the state.
    std::vector<Block> B_terms = {}, Ct_terms = {};
    std::array<Terms, kKinds> coefficients = {};  ///< With null in the place of each matrix.
  };

  std::shared_ptr<const Parts> parts;
  double horizon = 0;
  std::array<Piecewise, kKinds> coefficients = {};
};

namespace {

// Coefficient i as offsets[i] + scales[i]·(one of `varying`). A scale of zero marks a constant.
struct Split {
  std::vector<double> offsets, scales;
  Piecewise varying;
};

Split split(const Piecewise& all, double horizon, bool centred, double least_scale = 0) {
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
    double scale = least_scale;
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

std::array<Piecewise, kKinds> coefficients_on_horizon(const std::array<Terms, kKinds>& given,
                                                      const ProblemData& problem) {
  // The gain of a filter at the final time is that of one more step.
  std::optional<double> last_step;
  if (problem.axis.discrete)
    last_step = problem.final_time - (problem.form == Form::control ? 1 : 0);
  if (!given[kSamples].matrices.empty() && std::isinf(problem.final_time))
    throw InputError("A_samples needs a finite horizon");
  std::array<Piecewise, kKinds> all;
  for (int i = 0; i < kKinds; ++i) {
    agree_on_errors(problem.comm(), [&] {
      all[i] = checked_coefficients(kNames[i], given[i], problem.final_time, last_step);
    });
    if (all[i].width == 0) continue;
    broadcast(problem.comm(), all[i].ends);
    broadcast(problem.comm(), all[i].values);
  }
  return all;
}

std::string checked_name(const std::string& list, const std::vector<Mat>& matrices,
                         std::size_t index) {
  if (matrices[index] == nullptr) throw InputError(list + " has a null matrix");
  return text(list, " number ", index + 1);
}

void check_squares(const std::string& list, const std::vector<Mat>& matrices,
                   const PencilSource& source, bool of_second_order) {
  if (matrices.empty()) return;
  if (of_second_order != bool(source.second_order)) {
    throw InputError(list + (of_second_order ? " needs a second-order model"
                                             : " needs a first-order model. One of second order "
                                               "takes K_terms and damping_terms"));
  }
  const Layout layout = of_second_order ? Layout::of_rows(source.second_order->M) : source.layout;
  for (std::size_t i = 0; i < matrices.size(); ++i) {
    checked_square(checked_name(list, matrices, i).c_str(), matrices[i], layout);
    if (!source.A || !has_entries(*source.A) || !has_entries(matrices[i]))
      throw InputError(list + " needs stored matrices, and not matrix-free ones");
  }
}

SparseTerms checked_a_terms(const char* list, Kind kind, const Terms& terms,
                            const PencilSource& source) {
  check_squares(list, terms.matrices, source, kind != kOfA);
  const PetscInt row = kind == kOfA ? 0 : source.layout.size() / 2;
  SparseTerms copies;
  for (const Mat term : terms.matrices) {
    copies.push_back(std::make_shared<Handle<Mat>>(
        SparseBuilder()
            .add(kind == kOfA ? 1 : -1, term, row, kind == kOfDamping ? row : 0)
            .matrix(source.layout)));
  }
  return copies;
}

void take_samples(const MatrixSamples& samples, const PencilSource& source,
                  GivenTerms::Parts& parts) {
  if (samples.empty()) return;
  if (samples.times.size() != samples.matrices.size()) {
    throw InputError(text("A_samples has ", samples.times.size(), " times for ",
                          samples.matrices.size(), " matrices"));
  }
  check_squares("A_samples", samples.matrices, source, false);
  SampledTerms terms =
      compress_samples({agreed(source.layout.comm(), samples.times), samples.matrices}, source);
  parts.coefficients[kSamples] = {.matrices = std::vector<Mat>(terms.matrices.size()),
                                  .table = std::move(terms.table)};
  parts.of_a[kSamples].clear();
  for (Handle<Mat>& term : terms.matrices)
    parts.of_a[kSamples].push_back(std::make_shared<Handle<Mat>>(std::move(term)));
}

// Those of a second-order model have the size of q.
std::vector<Block> checked_port_terms(char letter, const Terms& terms, const ProblemData& problem) {
  const bool outputs = letter == 'C';
  const int ports = (outputs ? problem.Ct : problem.B).cols();
  const auto& second_order = problem.source.second_order;
  const Layout layout = second_order ? Layout::of_rows(second_order->M) : problem.layout();
  std::vector<Block> blocks;
  for (std::size_t i = 0; i < terms.matrices.size(); ++i) {
    const std::string name = checked_name(text(letter, "_terms"), terms.matrices, i);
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
  problem.source.A = given.parts->A;
  if (std::ranges::all_of(given.parts->of_a, &SparseTerms::empty)) return;
  SparseBuilder sum;
  for (int kind = 0; kind < kOfB; ++kind) {
    const SparseTerms& terms = given.parts->of_a[kind];
    // The coefficients of samples already say how much each term matters.
    const Split parts =
        split(given.coefficients[kind], given.horizon, true, kind == kSamples ? 1 : 0);
    for (std::size_t i = 0; i < terms.size(); ++i) {
      sum.add(parts.offsets[i], *terms[i]);
      if (parts.scales[i] == 0) continue;
      const auto kept = std::make_shared<ModelTerms::Sparse>();
      kept->plain = combination({{parts.scales[i], *terms[i]}});
      kept->transposed = explicit_transpose(kept->plain);
      problem.terms.A.push_back(kept);
    }
    problem.terms.of_A = stacked(problem.terms.of_A, parts.varying);
  }
  problem.source = with_a(problem.source, sum.add(1, *given.parts->A).matrix(problem.layout()));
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
  if (!parts.B_terms.empty()) problem.B = parts.B;
  if (!parts.Ct_terms.empty()) problem.Ct = parts.Ct;
  terms.B = take_ports(parts.B_terms, split(given.coefficients[kOfB], given.horizon, false),
                       problem.B, terms.of_B);
  terms.Ct = take_ports(parts.Ct_terms, split(given.coefficients[kOfC], given.horizon, false),
                        problem.Ct, terms.of_C);
  if (std::ranges::any_of(given.coefficients, &Piecewise::width))
    terms.given = std::make_shared<GivenTerms>(std::move(given));
}

bool are_constant(const Terms& terms) { return !terms.function && terms.table.empty(); }

GivenTerms on_horizon(std::shared_ptr<const GivenTerms::Parts> parts, const ProblemData& problem) {
  std::array<Piecewise, kKinds> coefficients =
      coefficients_on_horizon(parts->coefficients, problem);
  return {std::move(parts), problem.final_time, std::move(coefficients)};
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

bool may_vary(const Equation& e) {
  return !(e.A_samples.empty() && are_constant(e.A_terms) && are_constant(e.B_terms) &&
           are_constant(e.C_terms) && are_constant(e.K_terms) && are_constant(e.damping_terms));
}

void take_terms(const Equation& equation, ProblemData& problem) {
  const PencilSource& source = problem.source;
  GivenTerms::Parts parts{
      source.A,
      problem.B,
      problem.Ct,
      {checked_a_terms("A_terms", kOfA, equation.A_terms, source), SparseTerms(),
       checked_a_terms("K_terms", kOfK, equation.K_terms, source),
       checked_a_terms("damping_terms", kOfDamping, equation.damping_terms, source)},
      checked_port_terms('B', equation.B_terms, problem),
      checked_port_terms('C', equation.C_terms, problem),
      {equation.A_terms, Terms(), equation.K_terms, equation.damping_terms, equation.B_terms,
       equation.C_terms}};
  for (Terms& terms : parts.coefficients) std::ranges::fill(terms.matrices, nullptr);
  take_samples(equation.A_samples, source, parts);
  take(on_horizon(std::make_shared<GivenTerms::Parts>(std::move(parts)), problem), problem);
}

void change_a(ProblemData& problem, Mat a, const MatrixSamples& samples) {
  const bool dual = problem.form == Form::filter;
  if (dual) transpose_model(problem);
  PencilSource& source = problem.source;
  const auto parts = std::make_shared<GivenTerms::Parts>(
      problem.terms.given ? *problem.terms.given->parts
                          : GivenTerms::Parts{source.A, problem.B, problem.Ct});
  if (a != nullptr) {
    if (source.second_order || source.pencil)
      throw InputError("A can change only in a model that was given by A");
    parts->A = checked_square("A", a, source.layout);
    const bool needs_entries =
        source.G || !parts->of_a[kOfA].empty() || !parts->of_a[kSamples].empty();
    if (needs_entries && !has_entries(a))
      throw InputError("A must be stored, and not matrix-free, beside terms, samples or G");
  }
  source.A = parts->A;
  take_samples(samples, source, *parts);
  take(on_horizon(parts, problem), problem);
  if (dual) transpose_model(problem);
}

bool renew_terms(ProblemData& problem) {
  if (!problem.terms.given) return false;
  const GivenTerms& old = *problem.terms.given;
  if (std::ranges::all_of(old.parts->coefficients, are_constant)) return false;
  GivenTerms now = on_horizon(old.parts, problem);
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
    const double horizon = problem.final_time;
    const bool reversed = problem.form == Form::control;
    if (!(reversed && problem.axis.discrete && coefficients.width > 0))
      return Variation{{}, coefficients.on_horizon(horizon, reversed)};
    // The step from X(t) on is the one that ends at the physical time T − t.
    return Variation{{}, stepwise(coefficients.width, horizon, [&](double t) {
                       return coefficients.at(horizon - 1 - t);
                     })};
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
  const PencilSource& source = problem.source;
  SparseBuilder sum;
  for (int i = 0; i < coefficients.rows(); ++i) {
    const ModelTerms::Sparse& term = *problem.terms.A.at(i);
    sum.add(coefficients(i, 0), source.flipped ? term.transposed : term.plain);
  }
  return with_a(source, sum.add(1, *source.A).matrix(source.layout));
}

Block with_terms(Block base, const Block& terms, const Matrix& coefficients) {
  for (int i = 0; i < coefficients.rows(); ++i) {
    add_scaled(base.local, coefficients(i, 0), columns(terms.local, i * base.cols(), base.cols()));
  }
  return base;
}

}  // namespace pdre
