#include "cli/launcher.hpp"

#include <cstdlib>
#include <fstream>
#include <string_view>

#include "core/text.hpp"
#include "pdre/error.hpp"

namespace pdre {

Launch::Launch() {
  // From the inside out: mpirun may run in a Slurm step, or start its own daemons as one.
  for (const char* name : {"OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"}) {
    const char* const value = std::getenv(name);
    if (value == nullptr) continue;
    // Of the tasks of `srun --pty`, only the one with the terminal runs what is typed.
    if (std::string_view(name).starts_with("SLURM") && std::ifstream("/dev/tty")) break;
    variable_ = name;
    tasks_ = std::strtol(value, nullptr, 10);
    break;
  }
  // Open MPI 4 aborts in a step without PMI, although a single task needs none.
  if (tasks_ == 1) unsetenv("SLURM_STEP_ID");
}

void Launch::require_one_job(int ranks) const {
  if (ranks > 1 || tasks_ <= 1) return;
  throw InputError(text("the launcher has started ", tasks_,
                        " tasks, but MPI runs each of them alone. Use the mpirun of pdre's MPI, or "
                        "choose srun's --mpi, such as --mpi=pmix. If each task has its own files, "
                        "unset ",
                        variable_));
}

}  // namespace pdre
