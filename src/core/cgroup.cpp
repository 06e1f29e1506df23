// The kernel's cgroup-v1/memory and cgroup-v2 documents describe the files, and proc(5) the lists.

#include <sys/stat.h>

#include <algorithm>
#include <cmath>
#include <filesystem>
#include <fstream>
#include <sstream>

#include "core/machine.hpp"

namespace pdre {
namespace {

namespace fs = std::filesystem;

bool lists_memory(const std::string& list) {
  return ("," + list + ",").find(",memory,") != std::string::npos;
}

// The number that follows `key` in the file, or begins it. Infinite for "max" or a missing file.
double number_in(const fs::path& file, const std::string& key = "") {
  std::ifstream words(file);
  for (std::string word; word != key && words >> word;) {
  }
  double number = 0;
  return words >> number ? number : HUGE_VAL;
}

// Lines are "number:controllers:path", and version 2 names no controllers.
std::string own_group(const std::string& root, bool version2) {
  std::ifstream lines(root + "/proc/self/cgroup");
  for (std::string number, controllers, path; std::getline(lines, number, ':') &&
                                              std::getline(lines, controllers, ':') &&
                                              std::getline(lines, path);) {
    if (version2 ? controllers.empty() : lists_memory(controllers)) return path;
  }
  return "/";
}

// Above memory.high a job is not killed, but all but stopped. Only memory.stat tells of the parents
// that a container hides.
void add_limit(std::vector<MemoryLimit>& limits, const fs::path& folder) {
  const double bytes =
      std::min({number_in(folder / "memory.max"), number_in(folder / "memory.high"),
                number_in(folder / "memory.limit_in_bytes"),
                number_in(folder / "memory.stat", "hierarchical_memory_limit")});
  struct stat status {};
  if (std::isinf(bytes) || stat(folder.c_str(), &status) != 0) return;
  limits.push_back({MemoryLimit::Kind::cgroup, bytes, static_cast<double>(status.st_ino)});
}

}  // namespace

std::vector<MemoryLimit> cgroup_limits(const std::string& root) {
  std::vector<MemoryLimit> limits;
  std::ifstream mounts(root + "/proc/self/mountinfo");
  for (std::string line; std::getline(mounts, line);) {
    std::istringstream words(line);
    std::string word, top, mount_point, type, options;
    words >> word >> word >> word >> top >> mount_point;
    while (words >> word && word != "-") {
    }
    words >> type >> word >> options;
    if (type != "cgroup2" && (type != "cgroup" || !lists_memory(options))) continue;
    fs::path folder = root + mount_point;
    add_limit(limits, folder);
    // A container's mount may begin part of the way down.
    for (const fs::path& name :
         fs::path(own_group(root, type == "cgroup2")).lexically_relative(top)) {
      if (name == "." || name == "..") break;
      add_limit(limits, folder /= name);
    }
  }
  return limits;
}

}  // namespace pdre
