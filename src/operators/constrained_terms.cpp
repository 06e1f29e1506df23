#include "operators/constrained_terms.hpp"

#include "core/mpi.hpp"
#include "dense/random.hpp"
#include "operators/constraints.hpp"

namespace pdre {
namespace {

// The solves with the constraints are accurate to far less.
constexpr double kRounding = 1e-8;

Matrix generic_coefficients(const Piecewise& of_terms) {
  return 0.3 * View(pseudo_random(of_terms.width, 1, 7));
}

bool agree(const Block& a, const Block& b) {
  return agreed(a.comm(), norm({a.layout, a.local - b.local}) <= kRounding * norm(a));
}

}  // namespace

// The system on the subspace must be the same sum of terms as the model. That is tried for generic
// coefficients, on an Operator made for them.
ModelTerms restated_terms(const ProblemData& problem, Operator& pencil,
                          const LinearSolverSettings& settings) {
  ModelTerms terms = problem.terms;
  if (!terms.any() || !has_constraints(problem.source)) return terms;
  const Block none(problem.layout(), 0);
  Ports all =
      pencil.restated(beside(problem.B, terms.B), beside(problem.Ct, terms.Ct), none).value();
  const int inputs = problem.B.cols(), outputs = problem.Ct.cols();
  const Matrix of_a = generic_coefficients(terms.of_A), of_b = generic_coefficients(terms.of_B),
               of_c = generic_coefficients(terms.of_C);
  const std::unique_ptr<Operator> frozen = make_operator(frozen_source(problem, of_a), settings);
  const Ports ports = frozen
                          ->restated(with_terms(problem.B, terms.B, of_b),
                                     with_terms(problem.Ct, terms.Ct, of_c), none)
                          .value();
  terms.B = columns(all.B, inputs, terms.B.cols());
  terms.Ct = columns(all.Ct, outputs, terms.Ct.cols());

  const Block x = pencil.solve_et(pencil.apply_et(signed_random_block(problem.layout(), 1, 24)));
  Block force = pencil.apply_at(x);
  for (int i = 0; i < of_a.rows(); ++i)
    add_scaled(force.local, of_a(i, 0), product(terms.A[i]->transposed, x).local);
  const View direct = part(all.feedthrough, 0, 0, outputs, inputs);
  // Beside the response after the fastest time, where there is none at once.
  const double response = norm(direct) + norm(ports.Ct) * norm(ports.B) / norm(force) * norm(x);
  if (agree(frozen->apply(x), pencil.solve_et(force)) &&
      agree(ports.B, with_terms(columns(all.B, 0, inputs), terms.B, of_b)) &&
      agree(ports.Ct, with_terms(columns(all.Ct, 0, outputs), terms.Ct, of_c)) &&
      agreed(x.comm(), norm(ports.feedthrough - direct) <= kRounding * response))
    return terms;
  throw InputError(
      "the terms change the constraints of the descriptor system, or act on variables that follow "
      "an input at once. Only the differential part may vary");
}

}  // namespace pdre
