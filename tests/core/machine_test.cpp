#include "core/machine.hpp"

#include <gtest/gtest.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <map>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "support/nodes.hpp"
#include "support/resource_limit.hpp"

namespace pdre::test {
namespace {

namespace fs = std::filesystem;

// The limits that are found in a file system with just these files.
std::vector<double> limits_in(const std::map<std::string, std::string>& files) {
  const fs::path root = fs::temp_directory_path() / text("pdre-cgroup-", getpid());
  for (const auto& [name, content] : files) {
    fs::create_directories((root / name).parent_path());
    std::ofstream(root / name) << content << '\n';
  }
  std::vector<double> bytes;
  for (const MemoryLimit& limit : cgroup_limits(root)) bytes.push_back(limit.bytes);
  fs::remove_all(root);
  return bytes;
}

TEST(CgroupLimits, OfVersion2IncludeThoseOfTheParents) {
  EXPECT_EQ(limits_in({{"proc/self/cgroup", "0::/job/step/task"},
                       {"proc/self/mountinfo",
                        "1 0 8:1 / / rw - ext4 /dev/sda rw\n"
                        "2 1 0:2 / /cg rw shared:4 - cgroup2 none rw"},
                       {"cg/job/memory.max", "4000"},
                       {"cg/job/step/memory.max", "max"},
                       {"cg/job/step/memory.high", "3000"},
                       {"cg/job/step/task/memory.max", "max"},
                       {"cg/other/memory.max", "1"}}),
            (std::vector<double>{4000, 3000}));
}

TEST(CgroupLimits, OfVersion1FollowTheMemoryControllerIntoAContainer) {
  EXPECT_EQ(limits_in({{"proc/self/cgroup", "5:cpu:/elsewhere\n4:blkio,memory:/box/7/job\n0::/"},
                       {"proc/self/mountinfo",
                        "2 1 0:2 / /cg/cpu rw - cgroup none rw,cpu\n"
                        "3 1 0:3 /box/7 /cg/m rw - cgroup none rw,blkio,memory"},
                       {"cg/cpu/memory.limit_in_bytes", "1"},
                       {"cg/m/memory.limit_in_bytes", "9223372036854771712"},
                       {"cg/m/memory.stat", "cache 5\nhierarchical_memory_limit 8000\nrss 6"},
                       {"cg/m/job/memory.limit_in_bytes", "2000"}}),
            (std::vector<double>{8000, 2000}));
  EXPECT_TRUE(limits_in({}).empty());
}

TEST(Headroom, AddsUpTheRanksThatShareALimit) {
  using Kind = MemoryLimit::Kind;
  const MPI_Comm comm = PETSC_COMM_WORLD;
  const int ranks = size_of(comm), rank = rank_of(comm);
  const MemoryLimit of_job{Kind::cgroup, 1e15, 7},
      of_task{Kind::cgroup, 1e14 / (rank + 1), 8.0 + rank};
  const Headroom shared = headroom(comm, 1e9, {of_job});
  EXPECT_EQ(shared.wanted, 1e9 * ranks);
  EXPECT_GT(shared.used, 1e6 * ranks);
  const Headroom own = headroom(comm, 1e9, {of_job, of_task});
  EXPECT_EQ(own.wanted, 1e9);
  EXPECT_EQ(own.limit.bytes, 1e14 / ranks);
}

TEST(Headroom, SharesUlimitMAmongTheRanksOfANodeOnlyUnderSlurm) {
  const MadeUpNodes nodes(rank_of(PETSC_COMM_WORLD) / 2);
  const ScopedMemoryLimit limit(1 << 30);
  setenv("SLURM_JOB_ID", "5", 1);
  EXPECT_EQ(headroom(nodes.comm(), 1e9).wanted, 1e9 * std::min(size_of(nodes.comm()), 2));
  unsetenv("SLURM_JOB_ID");
  EXPECT_EQ(headroom(nodes.comm(), 1e9).wanted, 1e9);
}

TEST(Headroom, FindsTheNodesOnce) {
  const MadeUpNodes nodes(0);
  for (int call = 0; call < 3; ++call) headroom(nodes.comm(), 1);
  EXPECT_EQ(MadeUpNodes::splits(), size_of(nodes.comm()) > 1 ? 1 : 0);
}

TEST(Headroom, DoesNotCountThePagesOfFiles) {
  constexpr std::size_t kBytes = 32 << 20;
  const auto used = [] {
    return headroom(PETSC_COMM_SELF, 1, {{MemoryLimit::Kind::cgroup, 1e15, 7}}).used;
  };
  std::FILE* const file = std::tmpfile();
  ASSERT_EQ(ftruncate(fileno(file), kBytes), 0);
  const double before = used();
  void* const pages = mmap(nullptr, kBytes, PROT_READ, MAP_SHARED, fileno(file), 0);
  ASSERT_NE(pages, MAP_FAILED);
  for (std::size_t i = 0; i < kBytes; i += 4096) EXPECT_EQ(static_cast<const char*>(pages)[i], 0);
  EXPECT_LT(used() - before, kBytes / 2);
  munmap(pages, kBytes);
  std::fclose(file);
}

TEST(Headroom, ARefusalReachesAllRanks) {
  EXPECT_NO_THROW(require_memory(PETSC_COMM_WORLD, 1e6, "a little"));
  EXPECT_THROW(require_memory(PETSC_COMM_WORLD, rank_of(PETSC_COMM_WORLD) == 0 ? 1e18 : 0, "a lot"),
               OutOfMemory);
}

}  // namespace
}  // namespace pdre::test
