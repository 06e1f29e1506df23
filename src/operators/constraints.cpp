#include "operators/constraints.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "linalg/column.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "operators/mass_solver.hpp"

namespace pdre {
namespace {

constexpr double kPerturbation = 1e-14;

// 1 for each row that has a nonzero entry, else 0.
Block filled_rows(Mat aij, const Layout& layout) {
  return where_positive(row_magnitudes(aij, layout));
}

Block column_magnitudes(Mat aij, const Layout& layout) {
  return row_magnitudes(explicit_transpose(aij), layout);
}

Block filled_columns(Mat aij, const Layout& layout) {
  return filled_rows(explicit_transpose(aij), layout);
}

// They give each row of `part` that `mask` leaves out the size `target`, and a negative diagonal.
Block equilibrating_scales(Mat part, const Block& mask, double target) {
  const Block sizes = row_magnitudes(part, mask.layout), diagonal = diagonal_of(part);
  Block scales = ones(mask.layout);
  for (int i = 0; i < scales.local.rows(); ++i) {
    if (mask.local(i, 0) > 0 || sizes.local(i, 0) == 0) continue;
    scales.local(i, 0) = (diagonal.local(i, 0) > 0 ? -target : target) / sizes.local(i, 0);
  }
  return scales;
}

// Each zero row of E is paired with the zero column of its own number, and the others in order.
Handle<Mat> perturbation_of(const ConstrainedPencil& pencil, const Block& columns, double size) {
  const Layout& layout = pencil.layout;
  SparseBuilder pairs;
  std::vector<double> spare_rows, spare_columns;
  for (int i = 0; i < layout.local_rows(); ++i) {
    const PetscInt index = layout.first_row() + i;
    const bool row = pencil.equations.local(i, 0) == 0, column = columns.local(i, 0) == 0;
    if (row && column) pairs.add(index, index, 1);
    if (row != column) (row ? spare_rows : spare_columns).push_back(static_cast<double>(index));
  }
  spare_columns = gathered(layout.comm(), spare_columns);
  spare_rows = gathered(layout.comm(), spare_rows);
  for (std::size_t k = 0; k < spare_columns.size() && rank_of(layout.comm()) == 0; ++k) {
    pairs.add(static_cast<PetscInt>(spare_rows[k]), static_cast<PetscInt>(spare_columns[k]), 1);
  }
  return scaled(pairs.matrix(layout), {layout, 0},
                entrywise(column_magnitudes(
                              scaled(pencil.A, complement(pencil.equations), {layout, 0}), layout),
                          [size](double column) {
                            return -kPerturbation * (column > 0 ? std::min(column, size) : size);
                          }));
}

// A penalty beside which the rest of its row is below rounding makes the row a constraint. Left as
// it is, it would bring forces of its own size into the multipliers.
void make_penalties_constraints(Handle<Mat>& a, Handle<Mat>& e, const Layout& layout) {
  constexpr double kNegligible = 1e-14;
  const Block diagonal = diagonal_of(a), masses = row_magnitudes(e, layout);
  const Block sizes = with_rows_scaled(row_magnitudes(a, layout), where_positive(masses), 1);
  const double rate = typical_entry(sizes) / typical_entry(masses);
  const Block signed_diagonal = with_rows_scaled(diagonal, diagonal_of(e), 1);
  Block penalised(layout, 1);
  for (int i = 0; i < layout.local_rows(); ++i) {
    const PetscInt row = layout.first_row() + i;
    double rest = rate * masses.local(i, 0);
    for (const auto& [column, value] : row_of(a, row)) rest += column != row ? std::abs(value) : 0;
    const bool decays = masses.local(i, 0) == 0 || signed_diagonal.local(i, 0) < 0;
    penalised.local(i, 0) =
        decays && rest > 0 && rest < kNegligible * std::abs(diagonal.local(i, 0));
  }
  if (count_of(penalised) == 0) return;
  const Block others = complement(penalised), none(layout, 0);
  a = SparseBuilder()
          .add(1, scaled(a, others, none))
          .add_diagonal(with_rows_scaled(diagonal, penalised, 1))
          .matrix(layout);
  e = scaled(e, others, none);
}

// For an E with no more zero columns than zero rows.
ConstrainedPencil analysed(const Layout& layout, Mat a, Handle<Mat> e) {
  const Block none(layout, 0), columns = filled_columns(e, layout);
  ConstrainedPencil pencil;
  pencil.layout = layout;
  pencil.equations = filled_rows(e, layout);
  const Block constrained = filled_columns(scaled(a, complement(pencil.equations), none), layout);
  pencil.states = where_positive({layout, columns.local + constrained.local});

  const double mass = typical_entry(row_magnitudes(e, layout));
  const double stiffness =
      typical_entry(row_magnitudes(scaled(a, pencil.equations, columns), layout));
  const double size = stiffness > 0 ? stiffness : mass;
  pencil.rate = size / mass;
  pencil.row_scales = equilibrating_scales(a, pencil.equations, size);
  pencil.column_scales = equilibrating_scales(explicit_transpose(a), pencil.states, size);
  pencil.A = scaled(a, pencil.row_scales, pencil.column_scales);
  pencil.E = std::move(e);
  pencil.perturbation = perturbation_of(pencil, columns, size);
  return pencil;
}

bool is_solvable(Mat matrix, const LinearSolver::Settings& settings) {
  try {
    LinearSolver(matrix, settings).solve(signed_random_block(Layout::of_rows(matrix), 1, 7));
    return true;
  } catch (const SolveError&) {
    return false;
  }
}

}  // namespace

ConstrainedPencil ConstrainedPencil::transposed() const {
  return {layout,
          explicit_transpose(A),
          explicit_transpose(E),
          states,
          equations,
          column_scales,
          row_scales,
          explicit_transpose(perturbation),
          rate};
}

bool has_constraints(const PencilSource& source) {
  if (source.G) return true;
  if (!source.E || !has_entries(*source.E) || !has_entries(*source.A)) return false;
  // Random weights leave a sum zero only if all its terms are.
  const Block probe = entrywise(random_block(source.layout, 1, 1), [](double v) { return 1 + v; });
  const Matrix sums = beside(product(*source.E, probe), transposed_product(*source.E, probe)).local;
  return on_any_rank(source.layout.comm(),
                     std::count(sums.data(), sums.data() + sums.size(), 0.0) > 0);
}

ConstrainedPencil constrained_pencil(const PencilSource& source) {
  const PetscInt n = source.layout.size();
  SparseBuilder a, e;
  a.add(1, *source.A);
  source.E ? e.add(1, *source.E) : e.add_diagonal(ones(source.layout));
  Layout layout = source.layout;
  if (source.G) {
    const Handle<Mat> gt = explicit_transpose(*source.G);
    a.add(1, *source.G, 0, n).add(1, gt, n, 0);
    layout = Layout(layout.comm(), PETSC_DECIDE, n + Layout::of_rows(gt).size());
  }
  Handle<Mat> whole = a.matrix(layout), mass = e.matrix(layout);
  make_penalties_constraints(whole, mass, layout);
  const double rows = count_of(filled_rows(mass, layout));
  if (rows == 0) throw InputError("E is zero, so the model has no dynamics");
  if (rows <= count_of(filled_columns(mass, layout)))
    return analysed(layout, whole, std::move(mass));
  return analysed(layout, explicit_transpose(whole), explicit_transpose(mass)).transposed();
}

ConstrainedMass::ConstrainedMass(const ConstrainedPencil& pencil, const std::string& prefix)
    : pencil_(pencil),
      settings_{.prefix = prefix + "dre_mass_", .name = "E with the constraints", .rtol = 1e-14} {
  if (is_regular()) return;
  // An ill-conditioned system may feel even the perturbation.
  perturbed_ = false;
  solver_.reset();
  if (!is_regular()) refuse();
}

bool ConstrainedMass::is_regular() {
  const Block b = signed_random_block(pencil_.layout, 1, 7);
  return determines(perturbed_ ? product(pencil_.E, b) : b);
}

void ConstrainedMass::refuse() const {
  const ConstrainedPencil& p = pencil_;
  const auto has_independent_rows = [&](Mat e) {
    const Block sizes = row_magnitudes(e, p.layout);
    const Handle<Mat> unit = scaled(
        e, entrywise(sizes, [](double size) { return size > 0 ? 1 / size : 0; }), {p.layout, 0});
    SparseBuilder gram;
    gram.add(1, sparse_product(unit, explicit_transpose(unit)))
        .add_diagonal(complement(filled_rows(e, p.layout)));
    return is_solvable(gram.matrix(p.layout), settings_);
  };
  if (!has_independent_rows(p.E) && !has_independent_rows(explicit_transpose(p.E)))
    throw InputError(kSingularMass);
  // Any number will do that is no eigenvalue.
  const double shift = 0.6180339887 * p.rate;
  try {
    const Block b = product(p.E, signed_random_block(p.layout, 1, 7));
    const Block x =
        LinearSolver(combination({{shift, p.E}, {-1, p.A}, {-1, p.perturbation}}), settings_)
            .solve(b);
    if (norm(product(p.perturbation, x)) > 1e-6 * norm(b)) throw SolveError("");
  } catch (const SolveError&) {
    throw InputError(
        "E and A form a singular pencil: the equations contradict each other or do not determine "
        "the state");
  }
  throw InputError(
      "E and A form a descriptor system of index 3 or higher, or of index 2 but not in "
      "saddle-point "
      "form, which pdre does not solve. Differentiate constraints on positions, and leave the "
      "level "
      "of a pressure open rather than fixing its mean");
}

Block ConstrainedMass::solve_whole(const Block& b) {
  if (!solver_) {
    const ConstrainedPencil& p = pencil_;
    const Block none(p.layout, 0);
    const Handle<Mat> matrix = combination({{p.rate, p.E},
                                            {-1, scaled(p.A, complement(p.equations), none)},
                                            {-1, scaled(p.A, none, complement(p.states))},
                                            {perturbed_ ? -1 : 0, p.perturbation}});
    if (fill_is_too_large(matrix, p.layout)) settings_.kind = SolverKind::multigrid;
    solver_.emplace(matrix, settings_);
  }
  return solver_->solve(b);
}

// Without a solution the perturbation has to bear the load.
std::optional<Block> ConstrainedMass::solve_if_determined(const Block& b) {
  constexpr double kLargestLoad = 1e-9;
  try {
    Block x = solve_whole(b);
    const std::vector<double> loads = column_norms(product(pencil_.perturbation, x)),
                              sizes = column_norms(b);
    const bool solved = !perturbed_ || std::ranges::equal(loads, sizes, [](double load, double of) {
      return load <= kLargestLoad * of;
    });
    if (agreed(b.comm(), solved)) return x;
  } catch (const SolveError& failure) {
    if (chosen_by_user(settings_.prefix)) throw InputError(failure.what());
  }
  return std::nullopt;
}

bool ConstrainedMass::determines(const Block& b) { return solve_if_determined(b).has_value(); }

Block ConstrainedMass::solve(const Block& b) {
  Block x = solve_whole(with_rows_scaled(b, pencil_.equations, 1));
  scale(x.local, pencil_.rate);
  return with_rows_scaled(std::move(x), pencil_.states, 1);
}

std::optional<Block> ConstrainedMass::feedthrough(const Block& B) {
  const Block entering = with_rows_scaled(with_rows_scaled(B, pencil_.row_scales, 1),
                                          complement(pencil_.equations), 1);
  if (norm(entering) == 0) return entering;
  std::optional<Block> x = solve_if_determined(entering);
  if (x) x = with_rows_scaled(std::move(*x), pencil_.states, 1);
  return x;
}

}  // namespace pdre
