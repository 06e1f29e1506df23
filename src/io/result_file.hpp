#pragma once

// The result file, as docs/formats.md describes it.

#include <string>
#include <vector>

#include "io/archive/archive.hpp"
#include "problem/solution_data.hpp"

namespace pdre {

constexpr const char* kResultFormat = "pdre result";
/// A result has the lowest version whose readers understand it.
constexpr int kResultFormatVersion = 4;

/// One more dataset for the result file, stored row by row. A scalar has an empty shape.
struct NamedArray {
  std::string path;
  std::vector<std::size_t> shape;
  std::vector<double> values;
};

/// Collective. Rank 0's `extra` is written. Replaces the file in one step, or throws OutputError
/// and leaves it as it was. A result for /dev/null is discarded. With a `rejection` the file is as
/// after SolutionData::reject.
void write_result(const SolutionData& solution, const std::string& path,
                  const std::vector<NamedArray>& extra = {}, const std::string& rejection = {});

/// Collective. What that writes. It refers to the solution.
Archive result_archive(const SolutionData& solution, const std::vector<NamedArray>& extra,
                       const std::string& rejection);

/// Collective. What `read_result` makes its Solution of.
SolutionData read_solution_data(MPI_Comm comm, const std::string& path);

/// Collective. Throws InputError unless a file of at least `bytes` could be written to `path` now.
void require_writable(MPI_Comm comm, const std::string& path, double bytes = 0);

/// What a result needs even if its basis has a single column.
double least_result_bytes(const Problem& problem, const Options& options);

}  // namespace pdre
