#include "core/machine.hpp"

#include <sys/resource.h>
#include <unistd.h>
#ifdef __GLIBC__
#include <malloc.h>
#endif

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdlib>
#include <fstream>
#include <memory>
#include <utility>

#include "core/mpi.hpp"
#include "core/profile.hpp"
#include "core/text.hpp"
#include "dense/algebra.hpp"

namespace pdre {
namespace {

using Kind = MemoryLimit::Kind;

constexpr double kGiB = 1 << 30;
constexpr double kWholeNode = -1;

// OpenBLAS maps a buffer for its first large product, and if it cannot it tries again for ever. So
// the buffer counts as used from the start, and is mapped as soon as it is known to fit. All work
// begins with a Problem or a result, and making either calls require_memory.
double unmapped_blas_bytes = 128 << 20;

void map_blas_buffer() {
  constexpr int kLarge = 128;
  if (std::exchange(unmapped_blas_bytes, 0) > 0)
    static_cast<void>(identity(kLarge) * identity(kLarge));
}

double page_bytes() { return static_cast<double>(sysconf(_SC_PAGESIZE)); }

// Freed memory that malloc keeps is still mapped, but can be used again.
double reusable_bytes() {
#if defined(__GLIBC__) && (__GLIBC__ > 2 || __GLIBC_MINOR__ >= 33)
  return static_cast<double>(mallinfo2().fordblks);
#else
  return 0;
#endif
}

// What counts against a limit of this kind. Nothing where there is no /proc.
double used_bytes(Kind kind) {
  double mapped = 0, resident = 0, of_files = 0, data = 0, other = 0;
  std::ifstream("/proc/self/statm") >> mapped >> resident >> of_files >> other >> other >> data;
  if (kind == Kind::resident) return resident * page_bytes();
  // The ranks share the pages of libraries and mapped files, and the kernel takes them back at
  // need.
  if (kind == Kind::machine || kind == Kind::cgroup) return (resident - of_files) * page_bytes();
  // What malloc keeps is of no use to that buffer.
  return (kind == Kind::data ? data : mapped) * page_bytes() +
         (unmapped_blas_bytes > 0 ? unmapped_blas_bytes : -reusable_bytes());
}

int free_node(MPI_Comm /*comm*/, int /*key*/, void* value, void* /*state*/) {
  const std::unique_ptr<MPI_Comm> node(static_cast<MPI_Comm*>(value));
  return MPI_Comm_free(node.get());
}

Headroom tightest(MPI_Comm comm, double bytes, const std::vector<MemoryLimit>& limits) {
  const double resident = used_bytes(Kind::machine);
  std::vector<double> own;
  for (const MemoryLimit& limit : limits) {
    const bool listed = &*std::ranges::find(limits, limit.group, &MemoryLimit::group) != &limit;
    if (limit.group != 0 && !listed) own.insert(own.end(), {limit.group, resident, bytes});
  }
  const std::vector<double> shares = size_of(comm) == 1 ? own : gathered(node_of(comm), own);
  Headroom least{{Kind::machine, HUGE_VAL}, 0, 1};
  for (const MemoryLimit& limit : limits) {
    Headroom room =
        limit.group == 0 ? Headroom{limit, used_bytes(limit.kind), bytes} : Headroom{limit};
    for (std::size_t i = 0; i < shares.size(); i += 3) {
      if (shares[i] != limit.group) continue;
      room.used += shares[i + 1];
      room.wanted += shares[i + 2];
    }
    if (room.wanted > 0 && room.times() < least.times()) least = room;
  }
  count_reduction(sizeof(double));
  struct {
    double times;
    int rank;
  } where{least.times(), rank_of(comm)};
  MPI_Allreduce(MPI_IN_PLACE, &where, 1, MPI_DOUBLE_INT, MPI_MINLOC, comm);
  broadcast_bytes(comm, &least, sizeof least, where.rank);
  return least;
}

}  // namespace

std::vector<MemoryLimit> memory_limits() {
  static const std::vector<MemoryLimit> of_groups = cgroup_limits();
  std::vector<MemoryLimit> limits{
      {Kind::machine, static_cast<double>(sysconf(_SC_PHYS_PAGES)) * page_bytes(), kWholeNode}};
  limits.insert(limits.end(), of_groups.begin(), of_groups.end());
  // Linux does not enforce the first. Slurm sets it to what all tasks of the node may take.
  const bool in_slurm = std::getenv("SLURM_JOB_ID") != nullptr;
  for (const auto& [resource, kind] : {std::pair{RLIMIT_RSS, Kind::resident},
                                       {RLIMIT_AS, Kind::address_space},
                                       {RLIMIT_DATA, Kind::data}}) {
    rlimit limit{};
    if (getrlimit(resource, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY) continue;
    limits.push_back({kind, static_cast<double>(limit.rlim_cur),
                      in_slurm && kind == Kind::resident ? kWholeNode : 0});
  }
  return limits;
}

std::string Headroom::allowance() const {
  constexpr std::array kNames{"the machine has", "the job's control group allows",
                              "ulimit -m allows", "ulimit -v allows", "ulimit -d allows"};
  return formatted("%s %.3g GiB", kNames.at(static_cast<int>(limit.kind)), limit.bytes / kGiB);
}

Headroom headroom(MPI_Comm comm, double bytes, const std::vector<MemoryLimit>& limits) {
  const Headroom room = tightest(comm, bytes, limits);
  // Pages that are given back have to be cleared again, so that waits until memory gets scarce.
  if (room.used + room.wanted < room.limit.bytes / 2) return room;
  return_freed_memory();
  return tightest(comm, bytes, limits);
}

void require_memory(MPI_Comm comm, double bytes, const std::string& subject,
                    const std::string& advice) {
  const Headroom room = headroom(comm, bytes);
  if (room.times() < 1) refuse_for_memory(comm, room, subject, advice);
  map_blas_buffer();
}

void refuse_for_memory(MPI_Comm comm, const Headroom& room, const std::string& subject,
                       const std::string& advice) {
  const char* share = size_of(comm) == 1      ? ""
                      : room.limit.group == 0 ? " on one rank"
                                              : " on one machine";
  const double needed = (room.used + room.wanted) / Headroom::kUsableShare;
  throw OutOfMemory(formatted("%s needs at least %.3g GiB of memory%s, but %s. %s", subject.c_str(),
                              needed / kGiB, share, room.allowance().c_str(), advice.c_str()));
}

std::string out_of_memory_text() {
  // Only these make an allocation fail. The others end the process.
  std::vector<MemoryLimit> limits = memory_limits();
  std::erase_if(limits, [](const MemoryLimit& limit) {
    return limit.kind == Kind::cgroup || limit.kind == Kind::resident;
  });
  const Headroom room{*std::ranges::min_element(limits, {}, &MemoryLimit::bytes)};
  return text("out of memory, as ", room.allowance(),
              ". Use more memory or machines, fewer stored times or -dre_max_factorizations 1");
}

MPI_Comm node_of(MPI_Comm comm) {
  static int key = MPI_KEYVAL_INVALID;
  if (key == MPI_KEYVAL_INVALID)
    MPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, free_node, &key, nullptr);
  MPI_Comm* node = nullptr;
  int found = 0;
  MPI_Comm_get_attr(comm, key, static_cast<void*>(&node), &found);
  if (found != 0) return *node;
  node = new MPI_Comm;
  MPI_Comm_split_type(comm, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, node);
  MPI_Comm_set_attr(comm, key, node);
  return *node;
}

void return_freed_memory() {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
}

}  // namespace pdre
