// With R = (𝒜 − σ)⁻¹ and S = VᵀMRV, the projection S⁻¹VᵀMR takes 𝒜V to σ + S⁻¹. Every term goes
// through it, since only their sum has a small residual.

#include "solvers/projection/projected_terms.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/mpi.hpp"
#include "dense/factor.hpp"
#include "dense/random.hpp"

namespace pdre {
namespace {

// A hundred times above the rates that matter, the resolvent is the identity on them to 1 %, and
// rounding errors grow by no more. A structure has no such gap. A pole that keeps ten digits of its
// lowest mode amplifies the errors of a weight on those above, so products serve while they keep
// six.
double testing_pole(const Task& task, const Rates& rates) {
  double pole = 100 * rates.bulk;
  if (const double lowest = task.pencil.oscillation_band().first; lowest > 0) {
    const double slow = std::max(lowest, 1 / task.problem.final_time);
    if (rates.fastest > std::min(10 * pole, 1e-6 / kEpsilon * slow))
      pole = std::min(pole, 1e6 * slow);
  }
  return rates.fastest > 10 * pole ? std::exp2(std::ceil(std::log2(pole))) : kInfinity;
}

BlockMap product_with(Mat a) {
  return [a](const Block& x) { return timed_product(a, x); };
}

// A weight in single precision may be indefinite by its rounding, which the pivots of a Cholesky
// factor amplify. Its eigenvectors do not.
Matrix weight_factor(const Matrix& weight) {
  Matrix factor = graded_factor(weight, weight.rows() * kEpsilon);
  if (norm(outer(factor) - weight) <= kRoundingDefect * norm(weight)) return factor;
  SymmetricEigen eigen = symmetric_eigen(weight);
  std::erase_if(eigen.values, [](double value) { return value <= 0; });
  for (double& value : eigen.values) value = std::sqrt(value);
  return columns(eigen.vectors, 0, static_cast<int>(eigen.values.size())) * diagonal(eigen.values);
}

}  // namespace

ProjectedTerms::ProjectedTerms(const Task& task, const Rates& rates, const OrthonormalBasis& basis,
                               const RowSketch& sketch)
    : task_(task),
      product_(task.pencil.inner_product()),
      basis_(basis),
      sketch_(sketch),
      pole_(testing_pole(task, rates)),
      fastest_rate_(rates.bulk) {
  const auto first_term = [solves = pole_ < kInfinity](const Operator* pair) {
    return [=](const Block& x) { return solves ? pair->apply_et(x) : pair->apply_at(x); };
  };
  terms_.push_back({first_term(&task.pencil), first_term(task.transposed)});
  for (const auto& term : task.problem.terms.A)
    terms_.push_back({product_with(term->transposed), product_with(term->plain)});
  for (const auto& weight : {task.problem.whole_state.running, task.problem.whole_state.terminal})
    terms_.push_back({weight ? product_with(*weight) : BlockMap(), {}});
}

Block ProjectedTerms::tested(Block forces) const {
  if (pole_ == kInfinity) return product_.tested(std::move(forces));
  return product_.weighted(task_.pencil.solve_each({{pole_, std::move(forces), kEpsilon}}).front());
}

Block ProjectedTerms::states_of(const Block& v) const {
  return product_.test_vectors ? product_.test_vectors(v)
                               : task_.transposed->solve_et(product_.weighted(v));
}

Block ProjectedTerms::test_vectors(const Block& v) const {
  if (pole_ == kInfinity) return states_of(v);
  return task_.transposed->solve_each({{pole_, product_.weighted(v), kEpsilon}}).front();
}

// That of M x has about the norm of x in the inner product.
Matrix ProjectedTerms::local_sketch(Block weighted) const {
  return sketch_.local(with_rows_scaled(std::move(weighted), product_.diagonal, -0.5));
}

void ProjectedTerms::update() {
  constexpr int kWidth = 32;
  const PhaseTimer timer(Phase::project);
  while (size() < basis_.size()) border(size(), std::min(kWidth, basis_.size() - size()));
}

// One pass over V and one reduction for each term. The first, which gives the size, comes last.
void ProjectedTerms::border(int first, int width) {
  constexpr int kRows = RowSketch::kRows;
  const Panels& v = basis_.columns();
  const int k = first + width;
  const Block fresh = v.block(first, width), states = test_vectors(fresh);
  Matrix own = local_sketch(product_.weighted(fresh));
  sum_over_ranks(fresh.comm(), own);
  basis_sketch_ = beside(columns(basis_sketch_, 0, first), own);
  for (auto term = terms_.rbegin(); term != terms_.rend(); ++term) {
    if (!term->image) continue;
    Block image = tested(term->image(term->adjoint ? fresh : states));
    const Block adjoint = term->adjoint ? term->adjoint(states) : Block(v.layout(), 0);
    Matrix products = v.local_dot(std::array<View, 2>{image.local, adjoint.local});
    products = above(rows(products, 0, k),
                     resized(local_sketch(std::move(image)), kRows, products.cols()));
    sum_over_ranks(fresh.comm(), products);
    term->inside = resized(term->inside, k, k);
    assign(term->inside, 0, first, part(products, 0, 0, k, width));
    assign(term->inside, first, 0, tr(part(products, 0, adjoint.cols(), first, width)));
    if (!term->adjoint) symmetrize(term->inside);
    term->sketch = beside(columns(term->sketch, 0, first), part(products, k, 0, kRows, width));
  }
}

// Rounding is what keeps the projection of a combination from being that combination of the
// projections. Beside a stiff K it is far above ε, since a rough force has next to no energy.
void ProjectedTerms::measure_rounding() {
  if (size() == 0 || size() == std::exchange(measured_, size())) return;
  const PhaseTimer timer(Phase::project);
  const Panels& v = basis_.columns();
  const Matrix shares = pseudo_random(size(), 1, 11);
  const Block x = v * shares, states = test_vectors(x);
  for (Term& term : terms_) {
    if (!term.image) continue;
    const Matrix found = v.dot(tested(term.image(term.adjoint ? x : states)));
    const double error = norm(rows(found, 0, size()) - term.inside * shares) / norm(shares);
    // So much is in every trial of rounding errors. The probe does not see the errors of a
    // factorization, and on steel beams with stiff joints the gain erred by up to ten times more.
    constexpr double kUsual = 30 * kEpsilon, kMargin = 10;
    const bool unusual = error * std::sqrt(size()) > kUsual * norm(term.inside);
    term.entry_error = agreed(x.comm(), unusual ? kMargin * error / std::sqrt(size()) : 0);
  }
}

bool ProjectedTerms::depends_on_resolution() const {
  return pole_ < kInfinity ||
         std::ranges::any_of(terms_, [](const Term& term) { return term.entry_error > 0; });
}

ProjectedTerms::Small ProjectedTerms::small(int columns, Resolution resolution) const {
  const int k = columns;
  const bool solves = pole_ < kInfinity && k > 0;
  const auto inside = [&](const Term& term) {
    Matrix entries = resized(term.inside, k, k);
    // On the slow modes a resolvent is nearly −I/σ. Its usual rounding couples them by εσ, far more
    // than the rounding of their own rates, which is all that a trial on the small equation adds.
    const bool resolvent = solves && &term == &terms_.front();
    const double error = std::max(term.entry_error, resolvent ? kEpsilon / pole_ : 0);
    if (resolution.variant == 0 || error == 0) return entries;
    Matrix errors = pseudo_random(k, k, 20 + resolution.variant);
    if (!term.adjoint) symmetrize(errors);
    add_scaled(entries, std::sqrt(3) * error, errors);
    return entries;
  };
  // With solves the sketches are of the equation times −σR, which is near the identity.
  const auto outside = [&](const Term& term) {
    const Matrix rest = resized(term.sketch, RowSketch::kRows, k) -
                        pdre::columns(basis_sketch_, 0, k) * inside(term);
    return (solves ? -pole_ : 1) * View(rest);
  };
  Small result{{inside(terms_.front()), {}, {outside(terms_.front())}}, {}, {}, {}};
  SmallOperator& a = result.a;
  // What the identity leaves outside.
  Matrix of_identity(RowSketch::kRows, k);
  if (solves) {
    // The factor of a weight has errors of √ε, which S⁻¹ must not lift above the weight.
    if (task_.problem.whole_state.any() && task_.pencil.driven_rate() == 0)
      resolution.fastest_rate = std::min(resolution.fastest_rate, 1e6 * pole_);
    a = invert_resolvent(inside(terms_.front()), Matrix(0, k), pole_, resolution);
    const Matrix inverse = a.h - pole_ * View(identity(k));
    result.to_tests = a.frame.empty() ? inverse : inverse * tr(a.frame);
    of_identity = a.on_frame(outside(terms_.front()));
    a.defect = {-1 * View(of_identity * inverse), pole_, pole_};
  }
  for (const Term& term : terms_) {
    if (term.entry_error > 0)
      a.solve_error = std::max(a.solve_error, term.entry_error * k / norm(term.inside));
  }
  const auto projected = [&](const Matrix& x) { return solves ? result.to_tests * x : x; };
  result.inside.push_back(a.h);
  result.outside.push_back(a.defect.rows);
  for (auto term = terms_.begin() + 1; term != terms_.end(); ++term) {
    if (term->adjoint) {
      const Matrix& h = result.inside.emplace_back(projected(a.on_frame(inside(*term))));
      result.outside.push_back(a.on_frame(outside(*term)) - of_identity * h);
      continue;
    }
    const Matrix& factor = result.inside.emplace_back(projected(weight_factor(inside(*term))));
    result.outside.push_back(tr(projected(copy(tr(outside(*term))))) -
                             of_identity * factor * tr(factor));
  }
  return result;
}

// A product with A would fill the fast rows with noise. (𝒜 − σ)⁻¹𝒜x = x + σ(𝒜 − σ)⁻¹x does without
// one, but its part outside the basis is small, and needs all digits of the solve.
Block ProjectedTerms::corrections(const Round& round, const std::vector<Combination>& combinations,
                                  bool of_states) const {
  Operator& pencil = of_states ? *task_.transposed : task_.pencil;
  const Panels& v = basis_.columns();
  const auto lifted = [&](const Matrix& c) { return of_states ? states_of(v * c) : v * c; };
  const bool by_products = pole_ == kInfinity;
  std::vector<ShiftedSystem> systems;
  std::optional<Block> unshifted;
  for (std::size_t i = 0; i < round.poles.size(); ++i) {
    const double pole = round.poles[i];
    const auto& [arguments, projected] = combinations[i];
    const bool takes_product = by_products || pole == kInfinity;
    Block residual =
        pencil.apply_et(lifted((takes_product ? 0 : pole) * View(arguments[0]) - projected));
    if (takes_product) add_scaled(residual.local, 1, pencil.apply_at(lifted(arguments[0])).local);
    for (int j = 1; j < count(); ++j) {
      const Term& term = terms_[j];
      const BlockMap& map = of_states ? term.adjoint : term.image;
      if (!map) continue;
      const Block x = lifted(arguments[j]);
      add_scaled(residual.local, 1, map(term.adjoint ? x : test_vectors(x)).local);
    }
    if (pole == kInfinity) {
      unshifted = pencil.solve_et(residual);
      scale(unshifted->local, 1 / fastest_rate_);
    } else {
      systems.push_back({pole, std::move(residual), by_products ? round.solve_rtol : kEpsilon});
    }
  }
  std::vector<Block> solutions = pencil.solve_each(std::exchange(systems, {}));
  // Like a product, the solve with the testing pole stands for one at the fastest rate of the bulk.
  if (!by_products && round.poles.back() == pole_)
    scale(solutions.back().local, pole_ / fastest_rate_);
  if (unshifted) solutions.push_back(std::move(*unshifted));
  return beside(v.layout(), std::move(solutions));
}

}  // namespace pdre
