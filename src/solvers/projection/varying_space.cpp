// An A that varies has no one Krylov space. So V grows by an estimate of its own error over the
// whole horizon: the residual, divided by the mean of A at each pole. docs/time.md
// has the derivation.

#include "solvers/projection/varying_space.hpp"

#include <algorithm>
#include <cmath>
#include <set>

#include "core/mpi.hpp"
#include "dense/factor.hpp"
#include "dense/random.hpp"

namespace pdre {
namespace {

// A term as the basis sees it, like Arnoldi's projected matrix and the sketch of its image.
struct ProjectedTerm {
  Matrix inside = {};
  Matrix image{RowSketch::kRows, 0};
};

// Where a coefficient is at its largest or least, and in between, since a mean of stable matrices
// need not be stable. Each coefficient is at most 1.
Matrix searched_coefficients(const Piecewise& path) {
  constexpr double kFar = 0.3;
  constexpr int kMostBetween = 12;
  const View nodes = path.nodes();
  std::set<int> extremes;
  for (int i = 0; i < nodes.rows; ++i) {
    const std::vector<double> row = entries_of(copy(rows(nodes, i, 1)));
    const auto [least, largest] = std::ranges::minmax_element(row);
    extremes.insert(
        {static_cast<int>(least - row.begin()), static_cast<int>(largest - row.begin())});
  }
  Matrix points;
  for (const int node : extremes) points = beside(points, columns(nodes, node, 1));
  for (const auto& [time, value] : path.covering(points, kFar, kMostBetween))
    points = beside(points, value);
  return points;
}

class VaryingSpace : public ProjectionSpace {
 public:
  VaryingSpace(Task& task, const Dynamics& dynamics, const Start& start)
      : ProjectionSpace(task, start),
        dynamics_(dynamics),
        terms_(task.problem.terms.A),
        coefficients_(coefficients_of(task.problem).A_terms.coefficients),
        projected_(terms_.size()) {}

  Projection project(int columns) override {
    Projection result = ProjectionSpace::project(columns);
    project_terms(columns);
    Variation& a = result.model.equation.A_terms = {{}, coefficients_};
    for (const ProjectedTerm& term : projected_)
      a.terms = beside(a.terms, tr(part(term.inside, 0, 0, columns, columns)));
    if (krylov().invariant() && columns == size()) return result;
    // V is no Krylov space, so its defect has no low rank.
    result.defect = arnoldi().outside(arnoldi().image_sketch(), arnoldi().projected(), columns);
    Variation& defects = result.defect_terms = {{}, coefficients_};
    for (const ProjectedTerm& term : projected_)
      defects.terms = beside(defects.terms, arnoldi().outside(term.image, term.inside, columns));
    return result;
  }

  bool grows_by_samples() const override { return true; }
  void observe(int columns, const Samples& samples) override { observed_ = {columns, &samples}; }

  // A mode with the weight w in C leaves an error of w, which the growth follows, long before its
  // own part of X, of w², matters.
  HiddenWeights hidden_weights(const Projection& /*projection*/, double /*line*/) const override {
    return {};
  }

  ModesFound add_growing_modes(const ModeSearch& search) override {
    const Matrix points = searched_coefficients(coefficients_);
    ModesFound all{.line = search.line};
    for (int j = 0; j < points.cols(); ++j) {
      const std::unique_ptr<Operator> pencil = task().frozen(copy(columns(points, j, 1)));
      const NumericalRange range = pencil->spectral_bounds().range;
      if (range.abscissa() < search.line) continue;
      task().pencil.release();
      ModeSearch frozen = search;
      frozen.pencil = pencil.get();
      // The residual does not ask for a mode that is still faint, so no later step refines it.
      frozen.least_new_part = 1e-6;
      frozen.rtol = std::min(search.rtol, frozen.least_new_part / 100);
      const ModesFound found = pdre::add_growing_modes(krylov(), range, frozen);
      all.added += found.added;
      all.complete &= found.complete;
    }
    return all;
  }

 private:
  // The new rows come from the untransposed terms, or else all columns are projected again.
  void project_terms(int columns) {
    const PhaseTimer timer(Phase::project);
    constexpr int kWidth = 32;
    const int known = projected_.front().inside.rows();
    if (columns <= known) return;
    const InnerProduct& product = arnoldi().inner_product();
    const Panels& v = arnoldi().basis().columns();
    for (ProjectedTerm& term : projected_) {
      term = {resized(term.inside, columns, columns),
              resized(term.image, RowSketch::kRows, columns)};
    }
    for (int first = product.test_vectors ? known : 0; first < columns; first += kWidth) {
      const Block fresh = v.block(first, std::min(kWidth, columns - first));
      const int width = fresh.cols(), old = product.test_vectors ? known : 0;
      for (std::size_t i = 0; i < terms_.size(); ++i) {
        Block image = product.tested(timed_product(terms_[i]->transposed, fresh));
        const Block adjoint = old > 0 ? timed_product(terms_[i]->plain, product.test_vectors(fresh))
                                      : Block(v.layout(), 0);
        Matrix products = v.local_dot(std::array<View, 2>{image.local, adjoint.local});
        products = above(
            rows(products, 0, columns),
            resized(arnoldi().local_sketch(std::move(image)), RowSketch::kRows, products.cols()));
        sum_over_ranks(v.layout().comm(), products);
        broadcast(v.layout().comm(), products);
        assign(projected_[i].inside, 0, first, part(products, 0, 0, columns, width));
        assign(projected_[i].inside, first, 0, tr(part(products, 0, width, old, adjoint.cols())));
        assign(projected_[i].image, 0, first, part(products, columns, 0, RowSketch::kRows, width));
      }
    }
  }

  KrylovSpace::Step step() override {
    return [this](const std::vector<double>& poles, double rtol) {
      const int before = size(), wanted = wanted_columns();
      const Projection projection = project(size());
      std::vector<Matrix> directions(poles.size());
      on_root(task().problem.comm(), [&] {
        const Samples own = observed_.first == size() ? Samples() : rough_samples(projection);
        const Samples& samples = observed_.first == size() ? *observed_.second : own;
        for (std::size_t i = 0; i < poles.size() && samples.solved(); ++i)
          directions[i] = leading_directions(samples, poles[i], wanted);
      });
      add_corrections(poles, rtol, directions, wanted);
      if (size() > before) return;
      // There is no solution to go by, or none of its residual is outside V.
      for (Matrix& any : directions)
        any = pseudo_random(size(), (1 + static_cast<int>(terms_.size())) * wanted, size());
      add_corrections(poles, rtol, directions, wanted);
    };
  }

  // A test costs more than a round, so the rounds are long until the tolerance is near.
  int wanted_columns() const {
    constexpr int kLeast = 8, kNear = 20;
    const double growth = krylov().status().error_left > kNear * task().options.rtol ? 0.3 : 0.12;
    const int room = std::max(task().options.max_columns - size(), 1);
    return std::min(std::max(kLeast, static_cast<int>(growth * size())), room);
  }

  Samples rough_samples(const Projection& projection) const {
    constexpr double kRough = 1e-3;
    const std::vector<double> times =
        dynamics_.sample_times(stored_times(task().problem, task().options), fastest_rate(), true);
    return take_samples(projection, dynamics_, times, kInfinity, {.step_rtol = kRough});
  }

  // [c₀ c₁ …], for which D c₀ + Σ Dᵢcᵢ are the leading directions of the residual over all times.
  Matrix leading_directions(const Samples& samples, double pole, int wanted) const {
    const PhaseTimer timer(Phase::reduced);
    const Projection& projection = samples.projection;
    std::vector<Matrix> residuals;  // Transposed.
    std::vector<double> weights;
    Matrix gram(RowSketch::kRows, RowSketch::kRows);
    const double first = stored_times(task().problem, task().options).at(1);
    double least_size = 0;
    for (std::size_t i = 0; i < samples.times.size(); ++i) {
      if (samples.times[i] == first) least_size = samples.sketches[i].size;
    }
    for (std::size_t i = 0; i < samples.times.size(); ++i) {
      const double time = samples.times[i], rate = std::min(pole, fastest_rate()) + slowest_rate();
      const double size = std::max(samples.sketches[i].size, time < first ? least_size : 0);
      // A residual has acted for no longer than there has been time.
      weights.push_back(size > 0 ? rate / (rate + 1 / time) / size : 0);
      residuals.push_back(weights.back() *
                          View(samples.values[i] * tr(projection.defect_at(time))));
      add_scaled(gram, 1, outer(tr(residuals.back())));
    }
    SymmetricEigen eigen = symmetric_eigen(std::move(gram));
    const auto notable = std::ranges::count_if(
        eigen.values, [&](double square) { return square > 1e-12 * eigen.values[0]; });
    const int count = std::min(static_cast<int>(notable), wanted);
    eigen.values.resize(count);
    for (double& value : eigen.values) value = 1 / std::sqrt(value);
    const Matrix leading = columns(eigen.vectors, 0, count) * diagonal(eigen.values);

    Matrix directions(size(), (1 + static_cast<int>(terms_.size())) * count);
    for (std::size_t i = 0; i < samples.times.size(); ++i) {
      const Matrix image = weights[i] * View(samples.values[i] * (residuals[i] * leading));
      const Matrix shares = above(Matrix{{1}}, coefficients_.at(samples.times[i]));
      multiply(1, View(image.data(), size() * count, 1, std::max(size() * count, 1)), tr(shares), 1,
               directions.data(), std::max(size() * count, 1));
    }
    return directions;
  }

  // Rank 0's directions count.
  Block residual_along(Matrix directions) const {
    broadcast(task().problem.comm(), directions);
    const int count = directions.cols() / (1 + static_cast<int>(terms_.size()));
    if (count == 0) return {task().problem.layout(), 0};
    const Panels& v = arnoldi().basis().columns();
    Block residual = task().pencil.apply_at(v * columns(directions, 0, count));
    Matrix inside = arnoldi().projected() * columns(directions, 0, count);
    for (int i = 0; i < std::ssize(terms_); ++i) {
      const View share = columns(directions, (i + 1) * count, count);
      add_scaled(residual.local, 1, timed_product(terms_[i]->transposed, v * share).local);
      add_product(inside, 1, projected_[i].inside, share);
    }
    add_scaled(residual.local, -1, task().pencil.apply_et(v * inside).local);
    return residual;
  }

  // The largest parts of them that V lacks, unless they are rounding errors of the residual.
  void add_corrections(const std::vector<double>& poles, double rtol,
                       const std::vector<Matrix>& directions, int wanted) {
    std::vector<ShiftedSystem> systems;
    for (std::size_t i = 0; i < poles.size(); ++i)
      systems.push_back({poles[i], residual_along(directions[i]), rtol});
    Block errors(task().problem.layout(), 0);
    for (const Block& x : corrections(std::move(systems))) errors = beside(errors, x);
    if (errors.cols() == 0) return;
    arnoldi().basis().columns().add_product(errors, -1,
                                            agreed(errors.comm(), arnoldi().coordinates(errors)));
    Matrix gram = dot(errors, arnoldi().inner_product().weighted(errors));
    krylov().add(
        errors * from_root(errors.comm(), [&] {
          symmetrize(gram);
          const SymmetricEigen eigen = symmetric_eigen(gram);
          const auto notable = std::ranges::count_if(
              eigen.values, [&](double square) { return square > 1e-12 * eigen.values[0]; });
          return copy(columns(eigen.vectors, 0, std::min(static_cast<int>(notable), wanted)));
        }));
  }

  const Dynamics& dynamics_;
  const decltype(ModelTerms::A)& terms_;
  Piecewise coefficients_;
  std::vector<ProjectedTerm> projected_;
  std::pair<int, const Samples*> observed_{-1, nullptr};
};

}  // namespace

std::unique_ptr<ProjectionSpace> make_varying_space(Task& task, const Dynamics& dynamics,
                                                    const Start& start) {
  return std::make_unique<VaryingSpace>(task, dynamics, start);
}

}  // namespace pdre
