#pragma once

#include <functional>
#include <vector>

#include "problem/solution_data.hpp"

namespace pdre {

/// The value at t of a function known at the ascending `times`, by a cubic through the smoothest
/// four neighbouring samples. So a layer that the samples do not resolve spoils only its own
/// interval.
Matrix interpolate(const std::vector<double>& times, const std::function<Matrix(int)>& sample,
                   double t);

/// Throws InputError unless the solution holds times and t is one of its own in [0, T]. Returns t,
/// or the stored time from which it differs by rounding. Any t ≥ 0 stands for the one time of an
/// infinite horizon.
double checked_time(const SolutionData& solution, double t);

/// input_scaling times the matrix of ℓ rows whose entries the table has.
Matrix tabulated_gain(const SolutionData& solution, const Piecewise& table, double t);

/// For rank 0 alone. Y and the factor of the gain at each of the ascending checked times. Throws
/// Breakdown.
void evaluate(const SolutionData& solution, const std::vector<double>& times,
              const std::function<void(const Symmetric& y, const Matrix& gain)>& visit);

/// Collective. If the solver has left `gains` empty, fills them in from Y and VtB, and returns
/// true. The term in C is then not part of them.
bool complete_gain(SolutionData& solution);

/// Throws InputError unless the solution holds X, which `purpose` needs.
void require_x(const SolutionData& solution, const char* purpose);

/// Collective. Replaces the stored times by those that the options ask for. Throws Error.
void resample(SolutionData& solution, const Options& options);

/// Collective. The vector as one column. Throws InputError, with its name, if it does not fit.
Block checked_column(Vec x, const Layout& layout, const char* name);

/// Collective. Copies one column into a vector of any distribution.
void copy_column(const Block& x, Vec y);

}  // namespace pdre
