#pragma once

#include <sys/resource.h>

namespace pdre::test {

/// Lowers a limit of the process to so many bytes, for as long as this lives.
template <auto kResource>
class ResourceLimit {
 public:
  explicit ResourceLimit(rlim_t bytes) {
    getrlimit(kResource, &before_);
    const rlimit lowered{bytes, before_.rlim_max};
    setrlimit(kResource, &lowered);
  }
  ~ResourceLimit() { setrlimit(kResource, &before_); }
  ResourceLimit(const ResourceLimit&) = delete;
  ResourceLimit& operator=(const ResourceLimit&) = delete;

 private:
  rlimit before_{};
};

/// `ulimit -f`. SIGXFSZ is left deadly.
using FileSizeLimit = ResourceLimit<RLIMIT_FSIZE>;
/// `ulimit -m`, which pdre keeps to and Linux does not enforce.
using ScopedMemoryLimit = ResourceLimit<RLIMIT_RSS>;

}  // namespace pdre::test
