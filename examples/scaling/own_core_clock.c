// Makes MPI_Wtime show the time that a run would take if each rank had a core of its own, so that
// pdre's profile and PETSc's -log_view do too. study.py preloads it. It needs Open MPI on Linux,
// with mpi_yield_when_idle, which makes every poll that finds nothing call sched_yield.
//
// A rank's clock is its processor time, less those polls. In a collective it moves on to the clock
// of the last rank to arrive. Messages cost what they do in shared memory.

#define _GNU_SOURCE
#include <dlfcn.h>
#include <mpi.h>
#include <stdbool.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

// What a fast network adds for each level of a collective's tree.
static const double kHopSeconds = 2e-6;
// Where the caller polls by itself, a shorter stretch between two yields was a poll, which is slow
// after a sleep.
static const double kPollSeconds = 3e-5;
// After so many polls a rank sleeps, since yielding alone still takes the core from those at work.
// The more ranks there are, the longer it is until its next turn.
static const int kPatience = 4, kMicrosecondsPerRank = 15;

static double offset;      // Of the clock from the processor time.
static double last_yield;  // The processor time at its end.
static int most_ranks;
static int polls;     // In a row.
static bool blocked;  // Whether the rank is in a call that waits.

static double processor_seconds(void) {
  struct timespec time;
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
  return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

double MPI_Wtime(void) { return processor_seconds() + offset; }

int sched_yield(void) {
  const double now = processor_seconds();
  const bool polled = blocked ? polls > 0 : now - last_yield < kPollSeconds;
  const double idle_since = polled ? last_yield : now;
  polls = polled ? polls + 1 : 1;
  polls > kPatience ? usleep(kMicrosecondsPerRank * most_ranks) : syscall(SYS_sched_yield);
  last_yield = processor_seconds();
  offset -= last_yield - idle_since;
  return 0;
}

// The function of that name in the MPI library. Fortran calls the PMPI names, so both are taken.
#define REAL(name) ((__typeof__(&P##name))dlsym(RTLD_NEXT, "P" #name))
#define BLOCKING(name, before, arguments, ...) \
  int P##name(__VA_ARGS__) {                   \
    static __typeof__(&P##name) real;          \
    if (real == NULL) real = REAL(name);       \
    const bool outer = blocked;                \
    blocked = true, polls = 0;                 \
    before;                                    \
    const int status = real arguments;         \
    blocked = outer;                           \
    return status;                             \
  }                                            \
  int name(__VA_ARGS__) __attribute__((alias("P" #name)));

static void wait_for_the_last(MPI_Comm comm) {
  static __typeof__(&PMPI_Allreduce) allreduce;
  if (allreduce == NULL) allreduce = REAL(MPI_Allreduce);
  int ranks = 1;
  MPI_Comm_size(comm, &ranks);
  if (ranks > most_ranks) most_ranks = ranks;
  double latest = MPI_Wtime();
  allreduce(MPI_IN_PLACE, &latest, 1, MPI_DOUBLE, MPI_MAX, comm);
  for (int reached = 1; reached < ranks; reached *= 2) latest += kHopSeconds;
  offset = latest - processor_seconds();
  polls = 0;
}

#define COLLECTIVE(name, arguments, ...) \
  BLOCKING(name, wait_for_the_last(comm), arguments, __VA_ARGS__, MPI_Comm comm)
#define IN const void *in, int m, MPI_Datatype s
#define OUT void *out, int n, MPI_Datatype t
#define IN_PARTS const void *in, const int *m, const int *from, MPI_Datatype s
#define OUT_PARTS void *out, const int *n, const int *to, MPI_Datatype t
#define REDUCED const void *in, void *out, int n, MPI_Datatype t, MPI_Op op

BLOCKING(MPI_Barrier, wait_for_the_last(comm), (comm), MPI_Comm comm)
COLLECTIVE(MPI_Bcast, (out, n, t, root, comm), OUT, int root)
COLLECTIVE(MPI_Allreduce, (in, out, n, t, op, comm), REDUCED)
COLLECTIVE(MPI_Scan, (in, out, n, t, op, comm), REDUCED)
COLLECTIVE(MPI_Reduce, (in, out, n, t, op, root, comm), REDUCED, int root)
COLLECTIVE(MPI_Gather, (in, m, s, out, n, t, root, comm), IN, OUT, int root)
COLLECTIVE(MPI_Gatherv, (in, m, s, out, n, to, t, root, comm), IN, OUT_PARTS, int root)
COLLECTIVE(MPI_Scatter, (in, m, s, out, n, t, root, comm), IN, OUT, int root)
COLLECTIVE(MPI_Scatterv, (in, m, from, s, out, n, t, root, comm), IN_PARTS, OUT, int root)
COLLECTIVE(MPI_Allgather, (in, m, s, out, n, t, comm), IN, OUT)
COLLECTIVE(MPI_Allgatherv, (in, m, s, out, n, to, t, comm), IN, OUT_PARTS)
COLLECTIVE(MPI_Alltoall, (in, m, s, out, n, t, comm), IN, OUT)
COLLECTIVE(MPI_Alltoallv, (in, m, from, s, out, n, to, t, comm), IN_PARTS, OUT_PARTS)
BLOCKING(MPI_Recv, , (out, n, t, rank, tag, c, r), OUT, int rank, int tag, MPI_Comm c,
         MPI_Status* r)
BLOCKING(MPI_Probe, , (rank, tag, c, r), int rank, int tag, MPI_Comm c, MPI_Status* r)
BLOCKING(MPI_Wait, , (q, r), MPI_Request* q, MPI_Status* r)
BLOCKING(MPI_Waitall, , (n, q, r), int n, MPI_Request* q, MPI_Status* r)
BLOCKING(MPI_Waitany, , (n, q, i, r), int n, MPI_Request* q, int* i, MPI_Status* r)
