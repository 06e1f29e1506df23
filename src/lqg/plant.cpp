#include "lqg/plant.hpp"

#include <algorithm>

#include "operators/make_operator.hpp"

namespace pdre {

Plant::Plant(const ProblemData& problem, const Options& options)
    : problem(problem), B(problem.B), Ct(problem.Ct), D(problem.weights.D) {
  LinearSolverSettings settings{.prefix = options.prefix,
                                .rtol = std::min(options.rtol, kLoosestRtol),
                                .solver_ranks = options.solver_ranks};
  if (options.max_factorizations > 0) settings.max_factorizations = options.max_factorizations;
  pencil = make_operator(problem.source, settings);
  if (std::optional<Ports> ports = pencil->restated(B, Ct, problem.Z0)) {
    B = std::move(ports->B);
    Ct = std::move(ports->Ct);
    D = D + ports->feedthrough;
  }
}

}  // namespace pdre
