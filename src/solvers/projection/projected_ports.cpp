#include "solvers/projection/projected_ports.hpp"

#include <algorithm>

#include "core/mpi.hpp"

namespace pdre {
namespace {

constexpr int kRows = RowSketch::kRows;

// A column that lies in the leading columns of V has only rounding errors in its other coordinates.
void clear_noise_below(Matrix& coordinates, int row) {
  for (int j = 0; j < coordinates.cols() && row > 0; ++j) {
    const int count = coordinates.rows() - row;
    if (norm(part(coordinates, row, j, count, 1)) <=
        16 * kEpsilon * norm(columns(coordinates, j, 1)))
      assign(coordinates, row, j, Matrix(count, 1));
  }
}

Block with_terms_beside(const Block& base, const Block& terms) {
  return terms.cols() > 0 ? beside(base, terms) : base;
}

}  // namespace

// M may be known to a few digits only, so the coordinates in the first columns are taken twice.
ProjectedPorts::ProjectedPorts(const Task& task, const OrthonormalBasis& basis,
                               const InnerProduct& product, int start_width)
    : task_(task), basis_(basis), product_(product), sketch_(task.problem.layout()) {
  const ProblemData& problem = task.problem;
  Block ct = with_terms_beside(problem.Ct, problem.terms.Ct), z0 = problem.Z0;
  const auto weighted = [&] { return beside(product.tested(ct), product.weighted(z0)); };
  const Block first = basis.columns().block(0, start_width);
  start_ = agreed(problem.comm(), dot(first, weighted()));
  add_scaled(ct.local, -1, task.pencil.apply_et(first * columns(start_, 0, ct.cols())).local);
  add_product(z0.local, -1, first.local, columns(start_, ct.cols(), z0.cols()));
  data_ = beside(with_terms_beside(with_terms_beside(problem.B, problem.terms.B), problem.Bw),
                 weighted());

  const bool kept = task.saved && task.saved->values.contains("projected_ports");
  known_ = kept ? task.saved->values.at("projected_ports") : Matrix(2 * kRows + data_.cols(), 0);
  measure_data();
}

void ProjectedPorts::measure_data() {
  const ProblemData& problem = task_.problem;
  const Matrix weight = outer(problem.weights.input_scaling);
  const auto dual_norm = [&](Block x) {
    return norm(with_rows_scaled(std::move(x), product_.diagonal, -0.5));
  };
  for (int j = 0; j < problem.B.cols() + problem.terms.B.cols(); j += problem.B.cols()) {
    const Block inputs = columns(data_, j, problem.B.cols());
    common_.input_norm += dual_norm(inputs);
    common_.gain_input_norm += dual_norm(inputs * weight);
  }
  if (problem.gamma > 0) common_.disturbance_norm = dual_norm(problem.Bw) / problem.gamma;
  common_.input_scaling = problem.weights.input_scaling;
  common_.target = &target_for(problem);

  Matrix sketches =
      above(sketch_.local(problem.Z0), sketch_.local(task_.pencil.apply_et(problem.Z0)));
  sum_over_ranks(problem.comm(), sketches);
  const View state = rows(sketches, 0, kRows), gain = rows(sketches, kRows, kRows);
  const Matrix seen = dot(problem.Z0, problem.B);
  common_.initial = {outer(state), state * seen, gain * seen * weight};
}

// A few columns at a time, so that no second basis is held.
void ProjectedPorts::project(int columns) {
  constexpr int kWidth = 8;
  if (columns <= known_.cols()) return;
  const PhaseTimer timer(Phase::project);
  Matrix fresh(known_.rows(), columns - known_.cols());
  for (int j = 0; j < fresh.cols(); j += kWidth) {
    const Block v = basis_.columns().block(known_.cols() + j, std::min(kWidth, fresh.cols() - j));
    const Matrix state = sketch_.local(v);
    const Matrix gain =
        task_.problem.source.has_mass() ? sketch_.local(task_.pencil.apply_et(v)) : state;
    assign(fresh, 0, j, above(above(state, gain), tr(data_.local) * v.local));
  }
  sum_over_ranks(data_.comm(), fresh);
  known_ = beside(known_, fresh);
}

std::function<Projection(SmallOperator)> ProjectedPorts::on(int columns) {
  project(columns);
  const ProblemData& problem = task_.problem;
  const int all_inputs = data_.cols() - start_.cols();
  Matrix known = resized(known_, known_.rows(), columns);
  Matrix starts = resized(start_, columns, start_.cols()) +
                  tr(rows(known, 2 * kRows + all_inputs, start_.cols()));
  clear_noise_below(starts, std::min(columns, start_.rows()));
  assign(known, 2 * kRows + all_inputs, 0, tr(starts));

  return [common = common_, known = std::move(known), &problem](SmallOperator small) {
    const Matrix rotated = small.on_frame(known);
    auto take = [&, row = 0](int count) mutable {
      return copy(rows(rotated, std::exchange(row, row + count), count));
    };
    Projection result = common;
    result.state_sketch = take(kRows);
    result.gain_sketch = take(kRows);
    ReducedEquation terms = coefficients_of(problem);
    const Matrix bt = take(problem.B.cols());
    terms.B_terms.terms = copy(tr(take(problem.terms.B.cols())));
    const Matrix bwt = take(problem.Bw.cols());
    const Matrix c = take(problem.Ct.cols());
    terms.C_terms.terms = copy(tr(take(problem.terms.Ct.cols())));
    const Matrix z0 = copy(tr(take(problem.Z0.cols())));
    const auto model_with = [&](const Matrix& map) {
      const auto outputs = [&](View a) { return map.empty() ? copy(a) : a * tr(map); };
      ReducedModel model =
          reduced_model(copy(tr(small.h)), copy(tr(bt)), outputs(c), z0, problem.weights);
      add_port_terms(model, terms.B_terms,
                     terms.C_terms.mapped([&](View term) { return outputs(tr(term)); }),
                     problem.weights);
      return model;
    };
    result.model = model_with(small.for_weights);
    // A gain that varies has the feedthrough in it, which sees the slowed modes in full.
    if (problem.terms.any() && !small.for_weights.empty()) {
      const ReducedEquation plain = model_with({}).equation;
      result.model.equation.direct = plain.direct;
      result.model.equation.direct_terms = plain.direct_terms;
    }
    result.model.Bw = copy(tr(bwt));
    if (problem.gamma > 0) result.model.equation.disturbance = (1 / problem.gamma) * tr(bwt);
    result.disturbance_norm =
        std::max(result.disturbance_norm, norm(result.model.equation.disturbance));
    result.model.equation.graded_about = small.graded_about;
    // M's diagonal may understate the norms that the basis shows.
    result.input_norm = std::max(result.input_norm, norm(bt));
    result.gain_input_norm =
        std::max(result.gain_input_norm, norm(outer(result.input_scaling) * bt));
    result.frame = std::move(small.frame);
    result.defect = std::move(small.defect);
    result.slow_scale = small.slow_scale;
    result.solve_error = small.solve_error;
    return result;
  };
}

}  // namespace pdre
