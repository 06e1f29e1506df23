#pragma once

#include "solvers/projection/time_series.hpp"

namespace pdre {

/// Collective. Rank 0's model.
ReducedModel on_all_ranks(MPI_Comm comm, ReducedModel model);

/// Collective. The norm of the residual at the last time, for the X that the series delivers.
double delivered_residual(const Task& task, const Dynamics& dynamics, ProjectionSpace& space,
                          const Estimator& estimator, const TimeSeries& series);

/// Collective. The solver's part of the result. It ends the space, whose state is given.
SolutionData deliver(const Task& task, const Dynamics& dynamics, ProjectionSpace& space,
                     const Estimator& estimator, const std::optional<ModesFound>& modes,
                     TimeSeries series, Reason reason, double residual, State state);

}  // namespace pdre
