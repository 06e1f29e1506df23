// With a weight of full rank X has full rank, but the gain needs it only on the states that the
// inputs reach. So V holds those, and grows by shifted solves with the leading directions of the
// residual on them. docs/models.md has the derivation.

#include "solvers/projection/gain_space.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "dense/factor.hpp"
#include "solvers/projection/reachable_space.hpp"

namespace pdre {
namespace {

// A weight as the basis sees it.
struct ProjectedWeight {
  Mat matrix = nullptr;
  Matrix inside = {};
  Matrix image{RowSketch::kRows, 0};  // The sketch of M E⁻ᵀW on the test vectors.

  Matrix factor(int columns) const {
    if (matrix == nullptr) return {columns, 0};
    return graded_factor(resized(inside, columns, columns), columns * kEpsilon);
  }
};

// The residual is that of 𝒜 on V·solution, plus those of the weights on the test vectors times the
// other two.
struct Directions {
  Matrix solution, running, terminal;

  void append(const Directions& more) {
    solution = beside(solution, more.solution);
    running = beside(running, more.running);
    terminal = beside(terminal, more.terminal);
  }
};

Mat matrix_of(const std::shared_ptr<Handle<Mat>>& weight) {
  return weight ? weight->get() : nullptr;
}

class GainSpace : public ProjectionSpace {
 public:
  GainSpace(Task& task, const Dynamics& dynamics, const Start& start)
      : ProjectionSpace(task, start),
        dynamics_(dynamics),
        reachable_(task),
        running_{matrix_of(task.problem.whole_state.running)},
        terminal_{matrix_of(task.problem.whole_state.terminal)},
        times_(stored_times(task.problem, task.options)) {
    if (terminal_.matrix != nullptr && !task.saved) {
      // The gain at the final time.
      const Block forces = product(terminal_.matrix, reachable_.states(0));
      krylov().add(task.pencil.start_block(forces, {forces.layout, 0}));
    }
    take_in_reachable_states();
  }

  Projection project(int columns) override {
    Projection result = ProjectionSpace::project(columns);
    project_weights(columns);
    ReducedEquation& equation = result.model.equation;
    const auto factor_of = [&](const ProjectedWeight& weight) {
      return from_root(task().problem.comm(), [&] { return weight.factor(columns); });
    };
    equation.C = above(equation.C, tr(factor_of(running_)));
    equation.Z0 = beside(equation.Z0, factor_of(terminal_));
    result.holds_x = false;
    if (krylov().invariant() && columns == size()) return result;
    // V is no Krylov space, so its defect has no low rank.
    result.defect = arnoldi().outside(arnoldi().image_sketch(), arnoldi().projected(), columns);
    result.source_defect = defect_of(running_, columns);
    result.reach = resized(reach_, columns, reach_.cols());
    result.reach_after = range().axis.discrete ? equation.A * result.reach : result.reach;
    return result;
  }

  // A mode that the reachable space lacks takes its share of B with it, and so of the gain.
  HiddenWeights hidden_weights(const Projection& projection, double line) const override {
    if (projection.defect.rows() == 0) return {};
    asked_line_ = line;
    HiddenWeights weights = reachable_.hidden_weights(range(), line, fastest_rate());
    const ReducedEquation& equation = projection.model.equation;
    const double running = norm2(equation.C), terminal = norm2(equation.Z0);
    for (std::size_t i = 0; i < weights.decays.size(); ++i) {
      const double root = std::sqrt(std::max(weights.in_outputs[i] - unseen_share(), 0.0));
      weights.in_outputs[i] = running * root;
      weights.in_initial[i] = terminal * root;
    }
    return weights;
  }

  void save(State& state) const override {
    ProjectionSpace::save(state);
    reachable_.save(state);
  }

 private:
  // The solves are no more accurate than this.
  double unseen_share() const { return 1e-4 * std::min(task().options.rtol, 1e-6); }

  KrylovSpace::Step step() override {
    return [this](const std::vector<double>& poles, double rtol) {
      const int before = size();
      // Directions for the gain pay once the reachable states are known, and until then get a
      // quarter of the columns. Only they can show that the space is invariant.
      const bool early = !grow_reachable_space(poles) && size() > before;
      if (krylov().whole() || (early && size() - reachable_.size() > reachable_.size() / 3)) return;
      std::vector<ShiftedSystem> systems;
      const Projection projection = project(size());
      std::vector<Directions> all(poles.size());
      on_root(task().problem.comm(), [&] { all = leading_directions(projection, poles); });
      for (std::size_t i = 0; i < poles.size(); ++i)
        systems.push_back({poles[i], residual_along(all[i]), rtol});
      Block fresh(task().problem.layout(), 0);
      for (const Block& x : corrections(std::move(systems))) fresh = beside(fresh, x);
      krylov().add(std::move(fresh));
    };
  }

  // Says whether it has converged. It then still grows now and then, since the bound on hidden
  // modes may ask for more.
  bool grow_reachable_space(const std::vector<double>& poles) {
    constexpr int kIdleRounds = 2;
    const double missing = from_root(task().problem.comm(), [&] {
      const std::vector<double> shares =
          reachable_.hidden_weights(range(), std::min(slowest_rate(), asked_line_), fastest_rate())
              .in_outputs;
      return shares.empty() ? 0 : std::ranges::max(shares);
    });
    const bool converged = missing <= 1e-2 * task().options.rtol;
    const auto round = krylov().iterations() / std::ssize(poles);
    if (converged && (missing <= unseen_share() || round % kIdleRounds > 0)) return true;
    const int wanted = reachable_.size() + (converged ? 1 : reachable_.size() / 4 + 1);
    for (int before = -1; reachable_.size() > before && reachable_.size() < wanted;) {
      before = reachable_.size();
      reachable_.expand(poles);
    }
    take_in_reachable_states();
    return converged;
  }

  // E⁻¹M v: the states that a projected state stands for.
  Block test_vectors(const Block& v) const {
    const InnerProduct& product = arnoldi().inner_product();
    return product.test_vectors ? product.test_vectors(v)
                                : task().transposed->solve_et(product.weighted(v));
  }

  Block columns_for(const Block& states) const {
    const InnerProduct& product = arnoldi().inner_product();
    if (product.of_state) return product.of_state(states);
    const Block v = with_rows_scaled(task().transposed->apply_et(states), product.diagonal, -1);
    return product.restriction ? product.restriction(v) : v;
  }

  void take_in_reachable_states() {
    const MPI_Comm comm = task().problem.comm();
    const Block states = reachable_.states(held_.cols()), v = columns_for(states);
    if (held_.cols() == 0 && agreed(comm, norm({v.layout, test_vectors(v).local - states.local}) >
                                              1e-6 * norm(states))) {
      throw InputError(
          "a weight on the whole state needs a descriptor system whose E is symmetric and "
          "semidefinite, and whose constraints are the transpose of their forces");
    }
    krylov().add(v);
    held_ = beside(resized(held_, size(), held_.cols()), agreed(comm, arnoldi().coordinates(v)));
    reach_ = held_ * reachable_.gramian_factor(slowest_rate(), range().axis);
  }

  void project_weights(int columns) {
    const PhaseTimer timer(Phase::project);
    constexpr int kWidth = 16;
    const Panels& v = arnoldi().basis().columns();
    for (; projected_ < columns; projected_ = std::min(projected_ + kWidth, columns)) {
      const int width = std::min(kWidth, columns - projected_), k = projected_ + width;
      const Block states = test_vectors(v.block(projected_, width));
      for (ProjectedWeight* weight : {&running_, &terminal_}) {
        if (weight->matrix == nullptr) continue;
        Block image = arnoldi().inner_product().tested(timed_product(weight->matrix, states));
        Matrix products = v.local_dot(image.local);
        products = above(rows(products, 0, k), arnoldi().local_sketch(std::move(image)));
        sum_over_ranks(v.layout().comm(), products);
        broadcast(v.layout().comm(), products);
        weight->inside = resized(weight->inside, k, k);
        assign(weight->inside, 0, projected_, rows(products, 0, k));
        assign(weight->inside, projected_, 0, tr(rows(products, 0, projected_)));
        symmetrize(weight->inside);
        weight->image = beside(weight->image, rows(products, k, RowSketch::kRows));
      }
    }
  }

  Matrix defect_of(const ProjectedWeight& weight, int columns) const {
    if (weight.matrix == nullptr) return {RowSketch::kRows, columns};
    return arnoldi().outside(weight.image, weight.inside, columns);
  }

  // One for each doubling of the time, since the residual at any earlier time leaves an error.
  std::vector<double> telling_times() const {
    if (std::isinf(times_.back())) return times_;
    constexpr double kEarlyOctaves = 5;
    const double first =
        task().options.all_times ? std::min(times_[1], 1 / fastest_rate()) : times_[1];
    const auto octaves =
        static_cast<int>(std::min(std::log2(times_.back() / first) + kEarlyOctaves, 40.0));
    std::vector<double> times;
    for (int j = octaves; j >= 0; --j) {
      const double time = task().problem.axis.nearest(std::ldexp(times_.back(), -j));
      if (time > (times.empty() ? 0 : times.back())) times.push_back(time);
    }
    return times;
  }

  // A residual at the time t lasts for about t, and a solve with the pole σ mends what lasts for
  // 1/σ. Each counts relative to the gain that it spoils.
  std::vector<Directions> leading_directions(const Projection& projection,
                                             const std::vector<double>& poles) const {
    const int k = projection.size();
    const Samples samples = take_samples(projection, dynamics_, telling_times(), kInfinity,
                                         {.truncation = Truncation::fast});
    const PhaseTimer timer(Phase::reduced);
    const Matrix& reach = projection.reach;
    const Matrix none(k, reach.cols());
    std::vector<Matrix> images;
    std::vector<double> gains(samples.times.size(), 1.0);
    for (auto i = std::ssize(gains) - 1; i >= 0; --i) {
      images.insert(images.begin(),
                    samples.solved() ? samples.values[i] * projection.reach_after : none);
      if (!samples.solved()) continue;
      const bool early = samples.times[i] < times_.at(times_.size() > 1 ? 1 : 0) / 2;
      const double later = i + 1 < std::ssize(gains) ? gains[i + 1] : 0;
      // A gain that all but vanishes must not draw all columns to its time.
      gains[i] = early ? later : std::max(norm(samples.sketches[i].gain), 0.25 * later);
    }

    std::vector<Directions> result;
    const Matrix terminal_defect = defect_of(terminal_, k);
    for (const double pole : poles) {
      const auto relative = [&](double size, std::size_t i) {
        return gains[i] > 0 ? size / gains[i] : size;
      };
      Directions all{none, none, relative(0.3, 0) * reach};
      for (std::size_t i = 0; i < images.size(); ++i) {
        const double weight =
            relative(1 / (1 / samples.times[i] + range().axis.rate(pole) + slowest_rate()), i);
        all.append({weight * images[i], weight * reach, none});
      }
      const Svd residual =
          svd(projection.defect * all.solution + projection.source_defect * all.running +
              terminal_defect * all.terminal);
      const View leading = columns(residual.v, 0, count_of_directions(residual, std::ssize(poles)));
      result.push_back({all.solution * leading, all.running * leading, all.terminal * leading});
    }
    return result;
  }

  // The basis grows by a fifth in a round, which then costs about as much as a test.
  int count_of_directions(const Svd& residual, long poles) const {
    constexpr long kLeast = 4, kMost = RowSketch::kRows / 2;
    const auto notable = std::ranges::count_if(
        residual.values, [&](double value) { return value > 1e-4 * residual.values.front(); });
    return static_cast<int>(std::min(notable, std::clamp(size() / (5 * poles), kLeast, kMost)));
  }

  // Rank 0's directions count.
  Block residual_along(Directions& directions) {
    for (Matrix* part : {&directions.solution, &directions.running, &directions.terminal})
      broadcast(task().problem.comm(), *part);
    Operator& pencil = task().pencil;
    const Panels& v = arnoldi().basis().columns();
    Block residual = pencil.apply_at(v * directions.solution);
    Matrix inside = arnoldi().projected() * directions.solution;
    for (const auto& [weight, part] :
         {std::pair{&running_, &directions.running}, std::pair{&terminal_, &directions.terminal}}) {
      if (weight->matrix == nullptr) continue;
      add_scaled(residual.local, 1, timed_product(weight->matrix, test_vectors(v * *part)).local);
      add_product(inside, 1, weight->inside, *part);
    }
    add_scaled(residual.local, -1, pencil.apply_et(v * inside).local);
    return residual;
  }

  const Dynamics& dynamics_;
  ReachableSpace reachable_;
  ProjectedWeight running_, terminal_;
  std::vector<double> times_;
  mutable double asked_line_ = kInfinity;  ///< That of the last bound on hidden modes, on rank 0.
  int projected_ = 0;                      ///< The columns that the weights have seen.
  /// The basis of the reachable space, and the factor of its Gramian, in the coordinates of V.
  Matrix held_, reach_;
};

}  // namespace

std::unique_ptr<ProjectionSpace> make_gain_space(Task& task, const Dynamics& dynamics,
                                                 const Start& start) {
  return std::make_unique<GainSpace>(task, dynamics, start);
}

}  // namespace pdre
