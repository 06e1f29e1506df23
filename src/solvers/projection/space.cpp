#include "solvers/projection/space.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "dense/factor.hpp"
#include "problem/capacity.hpp"

namespace pdre {
namespace {

// The cross weight feeds outputs back that Q alone may not weigh.
Block start_block(Task& task, const Block& extra) {
  const ProblemData& problem = task.problem;
  const Weights& weights = problem.weights;
  const Matrix outputs =
      weights.coupled() ? beside(weights.output_factor, weights.coupling) : weights.output_factor;
  const Block start = task.pencil.start_block(problem.Ct * outputs, problem.Z0);
  return extra.cols() > 0 ? beside(start, extra) : start;
}

Arnoldi begin_arnoldi(Task& task, const Block& extra) {
  if (!task.saved) return {task.pencil, start_block(task, extra)};
  return {task.pencil, std::move(task.saved->blocks.at("V")), task.saved->values.at("chains")};
}

Block data_block(const ProblemData& problem, const Arnoldi& arnoldi) {
  const Block outputs = arnoldi.pencil().inner_product().tested(problem.Ct);
  return beside(beside(problem.B, outputs), arnoldi.weighted(problem.Z0));
}

// The basis may take a third of the memory: the result, and the factorizations, need the rest.
int columns_in_memory(const Layout& layout) {
  MPI_Comm node = MPI_COMM_NULL;
  MPI_Comm_split_type(layout.comm(), MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node);
  const double rows = sum_over_ranks(node, layout.local_rows());
  MPI_Comm_free(&node);
  const double columns = machine_memory() / 3 / (sizeof(double) * std::max(rows, 1.0));
  return static_cast<int>(-max_over_ranks(layout.comm(), -std::min(columns, 1e9)));
}

Matrix root_of_gram(Matrix gram) {
  // The shift keeps the factorization alive where V is ill-conditioned in the Euclidean sense.
  for (int i = 0; i < gram.rows(); ++i) gram(i, i) *= 1 + 4 * kEpsilon * gram.rows();
  std::optional<Matrix> root = cholesky(std::move(gram));
  if (!root) throw Breakdown("the basis has lost its independence");
  return std::move(*root);
}

// ‖u sᵀ + s uᵀ‖₂ through an orthonormal basis, since a Gram matrix would lose half the digits.
double symmetric_product_norm(const Block& u, const Block& s) {
  OrthonormalBasis range(u.layout);
  range.extend(with_unit_columns(beside(u, s)));
  const Matrix half = range.coordinates(u) * tr(range.coordinates(s));
  return from_root(u.comm(), [&] { return norm2(half + tr(half)); });
}

}  // namespace

ProjectionSpace::ProjectionSpace(Task& task, const Block& extra)
    : problem_(task.problem),
      options_(task.options),
      arnoldi_(begin_arnoldi(task, extra)),
      poles_(task.options, task.problem.final_time, arnoldi_,
             task.saved ? task.saved->values.at("poles") : Matrix()),
      data_(data_block(task.problem, arnoldi_)),
      size_at_cycle_start_(size()),
      columns_in_memory_(columns_in_memory(task.problem.layout())) {
  if (task.saved) {
    const Matrix& saved = task.saved->values.at("space");
    iterations_ = static_cast<int>(saved(0, 0));
    size_at_cycle_start_ = static_cast<int>(saved(0, 1));
    invariant_ = saved(0, 2) != 0;
  }
  invariant_ = invariant_ || size() == 0 || size() == problem_.layout().size();
  project_new_columns();
}

void ProjectionSpace::save(State& state) const {
  state.blocks["V"] = arnoldi_.basis().columns().views();
  state.values["chains"] = arnoldi_.chains();
  state.values["poles"] = poles_.state();
  state.values["space"] = {{static_cast<double>(iterations_),
                            static_cast<double>(size_at_cycle_start_), invariant_ ? 1.0 : 0.0}};
}

void ProjectionSpace::grow() {
  const Profile before = current_profile();
  poles_.step(arnoldi_);
  ++iterations_;
  invariant_ = size() == problem_.layout().size();
  if (between_cycles()) {
    if (size() == size_at_cycle_start_ && !invariant_) check_invariance();
    size_at_cycle_start_ = size();
  }
  project_new_columns();
  profile_ = current_profile() - (before - profile_);
}

// No pole gave a new direction. That proves nothing if the directions were merely too small beside
// what the basis already had, so the defect decides.
void ProjectionSpace::check_invariance() {
  const Arnoldi::Relation relation = arnoldi_.relation(arnoldi_.generic_probes(size()));
  const Matrix directions = from_root(problem_.comm(), [&] {
    const Svd defect = svd(relation.F);
    const double noise = 50 * kEpsilon * norm(arnoldi_.projected());
    const auto count = std::count_if(defect.values.begin(), defect.values.end(),
                                     [noise](double value) { return value > noise; });
    return copy(columns(defect.u, 0, static_cast<int>(count)));
  });
  invariant_ = directions.cols() == 0 || arnoldi_.restart_from(relation.U * directions) == 0 ||
               size() == problem_.layout().size();
}

bool ProjectionSpace::at_limit() const {
  return (options_.max_it > 0 && iterations_ >= options_.max_it) ||
         size() >= std::min(options_.max_columns, columns_in_memory_);
}

void ProjectionSpace::project_new_columns() {
  const PhaseTimer timer(Phase::project);
  const int done = projected_data_.rows();
  Matrix fresh = dot(arnoldi_.basis().columns().block(done, size() - done), data_);
  broadcast(problem_.comm(), fresh);
  projected_data_ = above(projected_data_, fresh);
}

Projection ProjectionSpace::project(int columns) const {
  const PhaseTimer timer(Phase::project);
  const int inputs = problem_.B.cols(), outputs = problem_.Ct.cols();
  Projection result;
  ReducedModel& model = result.model;
  model.A = copy(tr(part(arnoldi_.projected(), 0, 0, columns, columns)));
  model.B = copy(part(projected_data_, 0, 0, columns, inputs));
  model.C = copy(tr(part(projected_data_, 0, inputs, columns, outputs)));

  const Weights& weights = problem_.weights;
  model.equation = {model.A, model.B * weights.input_scaling, tr(weights.output_factor) * model.C,
                    copy(part(projected_data_, 0, inputs + outputs, columns, problem_.Z0.cols()))};
  add_product(model.equation.A, -1, model.equation.B, tr(weights.coupling) * model.C);
  result.gain_input = model.equation.B * tr(weights.input_scaling);
  if (!arnoldi_.basis().euclidean()) {
    result.root = from_root(
        problem_.comm(), [&] { return root_of_gram(resized(arnoldi_.gram(), columns, columns)); });
  }
  const bool complete = invariant_ && columns == size();
  result.defect = complete ? Matrix(0, columns) : arnoldi_.defect_sketch(columns);
  return result;
}

double ProjectionSpace::residual_norm(Matrix y) const {
  broadcast(problem_.comm(), y);
  const double size = norm(y);
  if (size == 0 || !std::isfinite(size)) return size;
  scale(y, 1 / size);
  const Arnoldi::Relation relation = arnoldi_.relation(y * arnoldi_.generic_probes(y.rows()));
  Matrix core = relation.F * y;
  broadcast(problem_.comm(), core);
  const Operator& pencil = arnoldi_.pencil();
  if (core.empty() || (!problem_.source.has_mass() && arnoldi_.basis().euclidean())) {
    return size * from_root(problem_.comm(), [&] { return norm2(core); });
  }
  return size * symmetric_product_norm(pencil.apply_et(relation.U),
                                       pencil.apply_et(arnoldi_.basis().columns() * tr(core)));
}

void ProjectionSpace::describe(SolutionData& solution) const {
  solution.iterations = iterations_;
  solution.krylov_columns = size();
  solution.basis_profile = profile_;
  solution.method = poles_.description();
  solution.linear_solver = arnoldi_.pencil().description();
  if (!poles_.note().empty()) solution.notes.push_back(poles_.note());
  if (solution.reason == Reason::diverged_max_it && size() >= columns_in_memory_) {
    solution.notes.push_back(
        text("the memory holds no more than ", columns_in_memory_, " columns: use more machines"));
  }
}

}  // namespace pdre
