#include "problem/capacity.hpp"

#include <algorithm>
#include <filesystem>
#include <limits>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "pdre/error.hpp"
#include "problem/series.hpp"

namespace pdre {
namespace {

constexpr double kGiB = 1 << 30;
// Each time has its place in several lists, even when its matrix is on disk.
constexpr double kMemoryPerTime = 64;

}  // namespace

// The basis may take half of the memory: the model and its factorizations need the rest.
int columns_in_memory(const Layout& layout) {
  MPI_Comm node = MPI_COMM_NULL;
  MPI_Comm_split_type(layout.comm(), MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node);
  const double rows = sum_over_ranks(node, layout.local_rows());
  MPI_Comm_free(&node);
  const double columns = machine_memory() / 2 / (sizeof(double) * std::max(rows, 1.0));
  return static_cast<int>(-max_over_ranks(layout.comm(), -std::min(columns, 1e9)));
}

void require_room_for_series(MPI_Comm comm, double count, int columns) {
  on_root(comm, [&] {
    if (count * kMemoryPerTime > machine_memory() || count > std::numeric_limits<int>::max()) {
      throw InputError(
          formatted("%.0f stored times do not fit in %.1f GiB of memory. Lower -dre_steps", count,
                    machine_memory() / kGiB));
    }
    const double bytes = count * columns * columns * sizeof(double);
    if (bytes <= Series::kMemoryBudget) return;
    std::error_code fault;
    const std::string folder = scratch_folder();
    const auto space = std::filesystem::space(folder, fault);
    const double available = fault ? 0 : static_cast<double>(space.available);
    if (bytes - Series::kMemoryBudget <= available) return;
    throw InputError(formatted(
        "%.0f stored times need %.1f GiB of disk for a basis of %d columns, and the scratch folder "
        "%s has %.1f GiB free. Lower -dre_steps, or set TMPDIR",
        count, bytes / kGiB, columns, folder.c_str(), available / kGiB));
  });
}

}  // namespace pdre
