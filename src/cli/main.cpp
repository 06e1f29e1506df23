#include <dlfcn.h>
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
#include "cli/signals.hpp"
#include "core/check.hpp"
#include "core/mpi.hpp"
#include "problem/option_values.hpp"

namespace pdre {
namespace {

// The ranks already fill the cores, and BLAS threads on top of them slow everything down.
void use_one_blas_thread() {
  for (const char* setting : {"OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"}) {
    if (std::getenv(setting) != nullptr) return;
  }
  void* function = dlsym(RTLD_DEFAULT, "openblas_set_num_threads");
  if (function != nullptr) reinterpret_cast<void (*)(int)>(function)(1);
}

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
    return "out of memory. Use more machines, fewer stored times or -dre_max_factorizations 1";
  } catch (const std::exception& error) {
    return error.what();
  } catch (...) {
    return "an unknown failure";
  }
}

// The other ranks may be waiting for this one. An exception that nothing catches comes here
// before any destructor, which could be collective, has run.
[[noreturn]] void abort_job() {
  const int rank = rank_of(MPI_COMM_WORLD);
  // If all ranks have failed alike, rank 0 ends the job before the others repeat its message.
  if (rank != 0) std::this_thread::sleep_for(std::chrono::seconds(1));
  std::fprintf(stderr, "pdre: rank %d: %s\n", rank, current_failure().c_str());
  MPI_Abort(MPI_COMM_WORLD, static_cast<int>(ExitStatus::failure));
  std::abort();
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
  check_options_files(MPI_COMM_WORLD, arguments);
  if (SlepcInitialize(&argc, &argv, nullptr, nullptr) != 0) {
    MPI_Abort(MPI_COMM_WORLD, static_cast<int>(ExitStatus::bad_input));
  }
  prepare_signals(argc, argv);
  // PETSc answers a closed pipe with a traceback.
  std::signal(SIGPIPE, SIG_DFL);
  const QuietErrors quiet;
  return size_of(PETSC_COMM_WORLD) == 1 ? run_alone(arguments)
                                        : run_command(PETSC_COMM_WORLD, arguments);
}

// The command reports unused options itself, and after a refusal nearly all of them are unused.
void finalize_petsc() {
  if (!has_option("-options_left")) check(PetscOptionsSetValue(nullptr, "-options_left", "0"));
  check(SlepcFinalize());
}

ExitStatus run(int argc, char** argv) {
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
  pdre::use_one_blas_thread();
  pdre::keep_freed_memory();
  pdre::prepare_signals(argc, argv);
  int threading = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &threading);
  std::set_terminate(pdre::abort_job);
  const pdre::ExitStatus status = pdre::run(argc, argv);
  if (PetscInitializeCalled) pdre::finalize_petsc();
  MPI_Finalize();
  return static_cast<int>(status);
}
