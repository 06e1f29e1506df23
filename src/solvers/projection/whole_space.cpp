// A rotated basis mixes large entries with small ones. In the model's own coordinates each is known
// to its own rounding, which a long cascade or a vanishing gain may need.

#include "dense/factor.hpp"
#include "solvers/projection/subspace.hpp"

namespace pdre {
namespace {

OrthonormalBasis identity_basis(const Layout& layout) {
  OrthonormalBasis basis(layout);
  basis.restore(identity_block(layout));
  return basis;
}

class WholeSpace : public Subspace {
 public:
  explicit WholeSpace(const Task& task)
      : product_(general_product(task.pencil, {task.problem.layout(), 0})),
        basis_(identity_basis(task.problem.layout())),
        ports_(task, basis_, product_, 0),
        h_(basis_.coordinates(task.pencil.apply(identity_block(task.problem.layout())))),
        terms_(coefficients_of(task.problem).A_terms) {
    for (const auto& term : task.problem.terms.A) {
      const Block image = product(term->transposed, identity_block(task.problem.layout()));
      terms_.terms = beside(terms_.terms, tr(basis_.coordinates(task.pencil.solve_et(image))));
    }
  }

  std::vector<int> expand(const Round& round) override {
    return std::vector(round.poles.size(), size());
  }
  int add(Block /*x*/) override { return 0; }
  const OrthonormalBasis& basis() const override { return basis_; }
  int size() const override { return basis_.size(); }
  int width() const override { return 0; }
  bool invariant() const override { return true; }
  Rounding rounding() const override { return Rounding::entrywise; }
  std::string description(const PoleRule& /*poles*/) const override {
    return "the model's own coordinates";
  }
  std::vector<std::complex<double>> ritz_values() const override { return eigenvalues(h_); }

  Projector projector(int /*columns*/) override {
    return [this, complete = ports_.on(size())](const Resolution& /*resolution*/) {
      Projection projection = complete({h_, {}, {Matrix(0, size())}});
      projection.model.equation.A_terms = terms_;
      projection.rounding = rounding();
      return projection;
    };
  }

  ModesFound add_growing_modes(KrylovSpace& /*space*/, const ModeSearch& search) override {
    return {.line = search.line};
  }
  HiddenWeights hidden_weights(const Projection& /*projection*/, double /*line*/) const override {
    return {};
  }
  std::optional<Block> defect_forces(int /*columns*/, const Defect& /*defect*/) const override {
    return Block(basis_.columns().layout(), 0);
  }
  Panels take_columns(SavedState& /*state*/) override { return std::move(basis_).columns(); }

 private:
  InnerProduct product_;
  OrthonormalBasis basis_;
  ProjectedPorts ports_;
  Matrix h_;
  Variation terms_;
};

}  // namespace

std::unique_ptr<Subspace> make_whole_space(Origin&& origin) {
  return std::make_unique<WholeSpace>(origin.task);
}

}  // namespace pdre
