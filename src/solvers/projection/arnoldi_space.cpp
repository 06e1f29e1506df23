#include "dense/factor.hpp"
#include "krylov/arnoldi.hpp"
#include "solvers/projection/subspace.hpp"

namespace pdre {
namespace {

Arnoldi begun(Origin& origin) {
  const Task& task = origin.task;
  if (origin.columns.cols() == 0) return {task.pencil, origin.start};
  return {task.pencil, std::move(origin.columns), task.saved->get<Arnoldi::Steps>("arnoldi_")};
}

class ArnoldiSpace : public Subspace {
 public:
  explicit ArnoldiSpace(Origin origin)
      : spectrum_(origin.spectrum),
        arnoldi_(begun(origin)),
        ports_(origin.task, arnoldi_.basis(), origin.task.pencil.inner_product(),
               std::min(origin.start_width, arnoldi_.basis().size())) {}

  std::vector<int> expand(const Round& round) override {
    return arnoldi_.expand(round.poles, round.solve_rtol, round.most_amplification);
  }

  int add(Block x) override { return arnoldi_.append(std::move(x)); }

  const OrthonormalBasis& basis() const override { return arnoldi_.basis(); }
  int size() const override { return arnoldi_.size(); }
  int width() const override { return arnoldi_.width(); }
  bool invariant() const override { return width() == 0; }
  std::optional<double> solve_error() const override { return arnoldi_.steps().largest_error; }

  std::vector<std::complex<double>> ritz_values() const override {
    return eigenvalues(arnoldi_.projected(size()).h);
  }

  Projector projector(int columns) override {
    return [this, columns, complete = ports_.on(columns)](const Resolution& resolution) {
      return complete(arnoldi_.projected(columns, resolution));
    };
  }

  ModesFound add_growing_modes(KrylovSpace& space, const ModeSearch& search) override {
    return pdre::add_growing_modes(space, spectrum_.range, search);
  }

  HiddenWeights hidden_weights(const Projection& projection, double line) const override {
    const ReducedEquation& equation = projection.model.equation;
    Matrix outputs = copy(tr(equation.C));
    for (int i = 0; i < equation.C_terms.count(); ++i)
      outputs = beside(outputs, tr(equation.C_terms.term(i)));
    HiddenWeights weights = pdre::hidden_weights(
        {copy(tr(projection.model.A)), projection.defect, outputs, equation.Z0}, spectrum_.range,
        spectrum_.rates, line);
    if (spectrum_.range.axis.discrete || !equation.corners().empty()) return weights;
    for (const double frequency : weights.frequencies)
      weights.in_residual.push_back(projection.defect.weight({line, frequency}));
    return weights;
  }

  std::optional<Block> defect_forces(int columns, const Defect& defect) const override {
    return arnoldi_.defect_forces(columns, defect);
  }

  void save(State& state) const override { state.put("arnoldi_", arnoldi_.steps()); }

  Panels take_columns(SavedState& state) override {
    ports_.keep(state);
    return arnoldi_.take_columns();
  }

 private:
  const Spectrum& spectrum_;
  Arnoldi arnoldi_;
  ProjectedPorts ports_;
};

}  // namespace

std::unique_ptr<Subspace> make_arnoldi_space(Origin&& origin) {
  return std::make_unique<ArnoldiSpace>(std::move(origin));
}

}  // namespace pdre
