// A descriptor system of index 1 or 2, as the ordinary system on the states that meet its
// constraints. Neither a Schur complement nor a projector is formed: all solves use sparse matrices
// of the whole pencil.
//
// Freitas, Rommes and Martins, IEEE Trans. Power Syst. 23, 2008, for index 1; Heinkenschloss,
// Sorensen and Sun, SIAM J. Sci. Comput. 30, 2008, for index 2. docs/models.md joins the two.

#include "operators/descriptor_operator.hpp"

#include <cmath>

#include "core/mpi.hpp"
#include "core/profile.hpp"
#include "linalg/column.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "operators/constraints.hpp"
#include "operators/mass_solver.hpp"
#include "operators/refined_solvers.hpp"

namespace pdre {
namespace {

ConstrainedPencil oriented(ConstrainedPencil pencil, bool flipped) {
  return flipped ? pencil.transposed() : std::move(pencil);
}

class DescriptorOperator : public Operator {
 public:
  DescriptorOperator(const PencilSource& source, const LinearSolverSettings& settings)
      : layout_(source.layout),
        prefix_(settings.prefix),
        primal_(oriented(constrained_pencil(source), source.flipped)),
        dual_(primal_.transposed()),
        lift_(row_shift(layout_, dual_.layout)),
        lower_(row_shift(dual_.layout, layout_)),
        mass_(dual_, prefix_),
        solvers_(combination({{1, dual_.A}, {mass_.perturbed() ? 1 : 0, dual_.perturbation}}),
                 dual_.E, false, settings) {}

  const Layout& layout() const override { return layout_; }
  Block apply_at(const Block& x) const override { return times(dual_.A, x); }
  Block apply_et(const Block& x) const override { return times(dual_.E, x); }
  Block solve_et(const Block& b) override { return lower_(mass_.solve(lift_(b))); }

  std::vector<Block> solve_each(const std::vector<ShiftedSystem>& systems) override {
    std::vector<ShiftedSystem> whole;
    whole.reserve(systems.size());
    for (const auto& [pole, b, rtol] : systems)
      whole.push_back({pole, with_rows_scaled(lift_(b), dual_.equations, 1), rtol});
    // The residual of a singular pencil has no solution.
    std::vector<Block> solutions =
        mass_.perturbed() ? solvers_.solve(whole) : solvers_.solve_rounded(whole);
    for (Block& x : solutions) x = lower_(with_rows_scaled(std::move(x), dual_.states, 1));
    return solutions;
  }

  double solve_error(double pole) const override { return solvers_.error(pole); }

  // With x = x̂ + F u + multipliers, and Hᵀ in the place of F for the outputs.
  std::optional<Ports> restated(const Block& given_B, const Block& given_Ct,
                                const Block& Z0) override {
    ConstrainedMass forward(primal_, prefix_);
    const Block B = lift_(given_B), Ct = lift_(given_Ct);
    const std::optional<Block> F = forward.feedthrough(B), H = mass_.feedthrough(Ct);
    if (!F || !H) throw InputError(kUndetermined);
    require_proper(*F, *H);
    const Block inputs(B.layout, B.local + product(primal_.A, *F).local);
    const Block outputs(B.layout, Ct.local + product(dual_.A, *H).local);
    return Ports{lower_(through_mass(primal_, forward, inputs)),
                 lower_(through_mass(dual_, mass_, outputs)), restricted(Z0),
                 agreed(layout_.comm(), dot(outputs, *F) + dot(*H, B)), lower_(*H)};
  }

  // If the model is its differential part on a subspace, its numerical range lies in that part's.
  NumericalRange numerical_range() override {
    if (!inner_product().of_state || feeds_back()) return {};
    const Handle<Mat> mass = completed_mass();
    return MassSolver(mass, true, prefix_)
        .range_of(scaled(primal_.A, differential_, differential_),
                  scaled(dual_.A, differential_, differential_));
  }

  Block without_multipliers(Block x) const override {
    return with_rows_scaled(std::move(x), lower_(dual_.states), 1);
  }

  bool assembled() const override { return true; }
  void retire(double pole) override { solvers_.retire(pole); }
  void release() override {
    solvers_.release();
    mass_.release();
  }
  std::string description() const override { return solvers_.description(); }

 private:
  static constexpr double kRounding = 1e-9;
  static constexpr const char* kUndetermined =
      "B enters constraints that contradict each other, or C sees an undetermined variable such as "
      "the level of a pressure";

  Block times(Mat a, const Block& x) const {
    const PhaseTimer timer(Phase::multiply);
    return lower_(product(a, lift_(x)));
  }

  static bool has_zeros(const Block& mask) { return count_of(complement(mask)) > 0; }

  // The same forces on the states that meet the constraints, in the range of E. So the gain depends
  // on x through E x alone.
  static Block through_mass(const ConstrainedPencil& pencil, ConstrainedMass& mass, Block b) {
    b = with_rows_scaled(std::move(b), pencil.equations, 1);
    if (!has_zeros(pencil.states)) return b;
    if (!mass.determines(b)) throw InputError(kUndetermined);
    return product(pencil.E, mass.solve(b));
  }

  Block restricted(const Block& x) {
    return constrained_ ? solve_et(apply_et(x)) : without_multipliers(x);
  }

  // The outputs have the term −HᵀE F u'.
  void require_proper(const Block& F, const Block& H) const {
    const Matrix rates = dot(with_unit_columns(H), product(primal_.E, with_unit_columns(F)));
    const double mass = typical_entry(row_magnitudes(primal_.E, primal_.layout));
    if (agreed(layout_.comm(), norm(rates) <= kRounding * mass)) return;
    throw InputError(
        "C sees a multiplier, such as a pressure, that follows the derivative of an input. pdre "
        "solves no such improper system");
  }

  Block differential_probe() const {
    return with_rows_scaled(signed_random_block(layout_, 1, 22), lower_(differential_), 1);
  }

  // Whether the projection on the constraints is orthogonal in E, as for a saddle point.
  bool is_orthogonal(const InnerProduct& product) {
    const Block w = restricted(signed_random_block(layout_, 1, 21)), b = differential_probe();
    const double overlap = dot(w, {layout_, product.tested(b).local - b.local})(0, 0);
    const double usual = norm(w) * norm(b) / std::sqrt(layout_.size());
    return agreed(layout_.comm(), std::abs(overlap) <= kRounding * usual);
  }

  // Whether the algebraic variables act back on the others.
  bool feeds_back() {
    const Handle<Mat> coupling =
        combination({{1, dual_.A}, {-1, scaled(dual_.A, differential_, differential_)}});
    const Block force = times(coupling, restricted(differential_probe()));
    return agreed(layout_.comm(), norm(inner_product().tested(force)) > kRounding * norm(force));
  }

  // The differential part of E, and the identity beside it.
  Handle<Mat> completed_mass() const {
    return SparseBuilder()
        .add(1, scaled(primal_.E, differential_, differential_))
        .add_diagonal(complement(differential_))
        .matrix(primal_.layout);
  }

  // Eᵀ determines a vector of the subspace, so its other rows need no weight.
  InnerProduct make_inner_product() override {
    const Layout& whole = dual_.layout;
    const Block sizes = row_magnitudes(primal_.E, whole);
    const Block rows = where_positive(sizes),
                columns = where_positive(row_magnitudes(dual_.E, whole));
    differential_ = with_rows_scaled(rows, columns, 1);
    SparseBuilder metric;
    const bool definite = count_of(differential_) == std::min(count_of(rows), count_of(columns)) &&
                          is_positive_definite(completed_mass());
    if (definite) {
      metric.add(1, scaled(primal_.E, differential_, differential_))
          .add_diagonal(with_rows_scaled(sizes, complement(differential_), 1));
    } else {
      metric.add_diagonal(with_rows_scaled(sizes, sizes, 1));
    }
    metric_ = metric.matrix(whole);

    InnerProduct product;
    product.metric = [this](const Block& x) { return times(metric_, x); };
    product.tested = [this](const Block& b) { return times(metric_, solve_et(b)); };
    product.diagonal =
        entrywise(lower_(diagonal_of(metric_)), [](double d) { return d > 0 ? d : 1; });
    product.restriction = [this](const Block& x) { return restricted(x); };
    if (definite && is_orthogonal(product)) product.of_state = product.restriction;
    return product;
  }

  Layout layout_;
  std::string prefix_;
  ConstrainedPencil primal_, dual_;
  /// Between the model's states and those of the pencil, which may have G's multipliers too.
  BlockMap lift_, lower_;
  ConstrainedMass mass_;
  RefinedSolvers solvers_;
  bool constrained_ = has_zeros(dual_.equations);
  Block differential_;  ///< 1 where neither the row nor the column of E is zero.
  Handle<Mat> metric_;
};

}  // namespace

std::unique_ptr<Operator> make_descriptor_operator(const PencilSource& source,
                                                   const LinearSolverSettings& settings) {
  return std::make_unique<DescriptorOperator>(source, settings);
}

}  // namespace pdre
