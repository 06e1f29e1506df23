// Times a checkpoint and a result with a made-up basis, without the solve that would lead to them.
//
//     mpirun -n RANKS benchmark_storage [GRID [COLUMNS [FILE]]]
//
// The basis has GRID² rows. By default it is 1000² by 125, or 1 GB.

#include <slepcsys.h>

#include <cstdio>
#include <ctime>
#include <filesystem>

#include "core/mpi.hpp"
#include "io/checkpoint/checkpoint_file.hpp"
#include "io/result_file.hpp"
#include "models/model.hpp"
#include "operators/make_operator.hpp"
#include "pdre/result.hpp"

namespace pdre {
namespace {

void measure(const char* what, const std::function<void()>& work) {
  MPI_Barrier(PETSC_COMM_WORLD);
  const double start = wall_seconds();
  const std::clock_t cpu_start = std::clock();
  work();
  const double cpu = static_cast<double>(std::clock() - cpu_start) / CLOCKS_PER_SEC;
  if (rank_of(PETSC_COMM_WORLD) != 0) return;
  std::printf("%-18s %6.2f s, of which %.2f s on rank 0's CPU\n", what, wall_seconds() - start,
              cpu);
}

void run(int grid, int columns, const std::string& path) {
  const MPI_Comm comm = PETSC_COMM_WORLD;
  if (from_root(comm, [&] { return std::filesystem::exists(path); })) {
    throw InputError(path + " exists, and the benchmark would remove it");
  }
  const Problem problem(built_in_model(comm, {.name = "convdiff2d", .grid = grid}).equation);
  SolutionData solution;
  solution.reason = Reason::converged_rtol;
  solution.V = random_block(problem.data().layout(), columns, 1);
  solution.VtB = dot(solution.V, problem.data().B);
  solution.weights = problem.data().weights;
  for (int i = 0; i <= Options().steps; ++i) {
    solution.times.push_back(i);
    solution.Y.push_back(identity(columns));
    solution.gains.push_back(copy(tr(solution.VtB)));
  }

  const Options options{.checkpoint = path, .resume = true};
  const State state{{}, {{"basis", {solution.V.local}}}, {{"Y", &solution.Y}}};
  const auto pencil = make_operator(problem.data().source, {});
  std::optional<CheckpointFile> file;
  measure("fingerprint", [&] { file.emplace(problem.data(), *pencil, options); });
  measure("write checkpoint", [&] { file->save(state, {}); });
  file.emplace(problem.data(), *pencil, options);
  measure("read checkpoint", [&] { file->load(); });
  measure("write result", [&] { write_result(solution, path); });
  measure("read result", [&] { read_result(comm, path); });
  on_root(comm, [&] { std::remove(path.c_str()); });
}

}  // namespace
}  // namespace pdre

int main(int argc, char** argv) {
  if (SlepcInitialize(&argc, &argv, nullptr, nullptr) != 0) return 1;
  try {
    pdre::run(argc > 1 ? std::atoi(argv[1]) : 1000, argc > 2 ? std::atoi(argv[2]) : 125,
              argc > 3 ? argv[3] : "benchmark_storage.h5");
  } catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    MPI_Abort(PETSC_COMM_WORLD, 1);
  }
  return SlepcFinalize() != 0 ? 1 : 0;
}
