#include <slepcsys.h>
#ifdef __GLIBC__
#include <malloc.h>
#endif

#include <algorithm>
#include <chrono>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <exception>
#include <thread>

#include "cli/command.hpp"
#include "cli/help.hpp"
#include "cli/launcher.hpp"
#include "cli/signals.hpp"
#include "core/check.hpp"
#include "core/machine.hpp"
#include "core/mpi.hpp"
#include "core/text.hpp"
#include "core/threads.hpp"
#include "problem/option_values.hpp"

namespace pdre {
namespace {

// Each Krylov step makes and drops a few tall blocks. By default glibc returns each to the kernel,
// which then has to clear the pages again.
void keep_freed_memory() {
#ifdef __GLIBC__
  mallopt(M_MMAP_MAX, 0);
  mallopt(M_TRIM_THRESHOLD, -1);
#endif
}

bool asks_for(const Arguments& arguments, const std::string& name) {
  return std::any_of(arguments.begin(), arguments.end(), [&](const std::string& word) {
    return lower_case(word) == name || word == "-" + name;
  });
}

// Only from inside a handler, or std::terminate.
std::string current_failure() {
  if (!std::current_exception()) return "an unknown failure";
  try {
    throw;
  } catch (const std::bad_alloc&) {
    return out_of_memory_text();
  } catch (const std::exception& error) {
    return error.what();
  } catch (...) {
    return "an unknown failure";
  }
}

// For a failure that this rank may have alone, while the others wait for it.
[[noreturn]] void abort_job(ExitStatus status, const std::string& message) {
  // If all ranks have failed alike, rank 0 ends the job before the others repeat its message.
  // Open MPI 4 takes up to two seconds for that.
  if (rank_of(MPI_COMM_WORLD) != 0) std::this_thread::sleep_for(std::chrono::seconds(5));
  std::fprintf(stderr, "pdre: %s\n", message.c_str());
  MPI_Abort(MPI_COMM_WORLD, static_cast<int>(status));
  std::abort();
}

// An exception that nothing catches comes here before any destructor, which could be collective,
// has run.
[[noreturn]] void abort_on_exception() {
  abort_job(ExitStatus::failure, text("rank ", rank_of(MPI_COMM_WORLD), ": ", current_failure()));
}

// PETSc reads the options as it starts, from the arguments, the environment and files that may name
// further files. Only rank 0 meets most of their faults.
PetscErrorCode refuse_options(MPI_Comm, int, const char*, const char*, PetscErrorCode,
                              PetscErrorType, const char* message, void*) {
  const std::string refusal = text("cannot read the options: ", message != nullptr ? message : "");
  if (size_of(MPI_COMM_WORLD) > 1) abort_job(ExitStatus::bad_input, refusal);
  complain(MPI_COMM_WORLD, refusal);
  MPI_Finalize();
  std::exit(static_cast<int>(ExitStatus::bad_input));
}

void start_petsc(int argc, char** argv) {
  // PETSc would answer SIGTERM and a closed pipe with a traceback, and reset SIGTERM as it ends.
  check(PetscOptionsSetValue(nullptr, "-no_signal_handler", "1"));
  check(PetscPushErrorHandler(refuse_options, nullptr));
  check(SlepcInitialize(&argc, &argv, nullptr, nullptr));
  // Not by popping: with -malloc_debug PETSc cannot free what it allocated before it started.
  check(PetscPushErrorHandler(PetscTraceBackErrorHandler, nullptr));
}

ExitStatus run_alone(const Arguments& arguments) {
  try {
    return run_command(PETSC_COMM_WORLD, arguments);
  } catch (const Error&) {
    throw;
  } catch (...) {
    throw SolveError(current_failure());
  }
}

ExitStatus run_with_petsc(int argc, char** argv, const Arguments& arguments) {
  start_petsc(argc, argv);
  if (!has_option("-dre_checkpoint")) remove_stop_signals();
  const QuietErrors quiet;
  return size_of(PETSC_COMM_WORLD) == 1 ? run_alone(arguments)
                                        : run_command(PETSC_COMM_WORLD, arguments);
}

// The command reports unused options itself, and after a refusal nearly all of them are unused.
void finalize_petsc() {
  if (!has_option("-options_left")) check(PetscOptionsSetValue(nullptr, "-options_left", "0"));
  check(SlepcFinalize());
}

ExitStatus run(int argc, char** argv, const Launch& launch) {
  const Arguments arguments(argv + 1, argv + argc);
  if (arguments.empty()) {
    say(MPI_COMM_WORLD, first_steps_text());
    return ExitStatus::bad_input;
  }
  const bool help = asks_for(arguments, "-help") || asks_for(arguments, "-h");
  if (help || asks_for(arguments, "-version")) {
    say(MPI_COMM_WORLD, help ? help_text() : version_text());
    return ExitStatus::converged;
  }
  try {
    launch.require_one_job(size_of(MPI_COMM_WORLD));
    return run_with_petsc(argc, argv, arguments);
  } catch (const InputError& error) {
    complain(MPI_COMM_WORLD, error.what());
    return ExitStatus::bad_input;
  } catch (const Error& error) {
    complain(MPI_COMM_WORLD, error.what());
    return ExitStatus::failure;
  }
}

}  // namespace
}  // namespace pdre

// NOLINTNEXTLINE(bugprone-exception-escape): an exception of one rank is meant to reach abort_job.
int main(int argc, char** argv) {
  pdre::limit_blas_threads();
  pdre::keep_freed_memory();
  // A write beyond the file size limit is to fail like any other.
  std::signal(SIGXFSZ, SIG_IGN);
  // Only PETSc can tell whether there is a checkpoint, and a signal may come before it has started.
  pdre::install_stop_signals();
  const pdre::Launch launch;
  int threading = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &threading);
  std::set_terminate(pdre::abort_on_exception);
  const pdre::ExitStatus status = pdre::run(argc, argv, launch);
  // Once a rank exits with a status other than 0, launchers such as Slurm with KillOnBadExit send
  // SIGTERM to the others. A rank that died of it would turn the job's status into 143.
  pdre::install_stop_signals();
  if (PetscInitializeCalled) pdre::finalize_petsc();
  MPI_Barrier(MPI_COMM_WORLD);
  MPI_Finalize();
  return static_cast<int>(status);
}
