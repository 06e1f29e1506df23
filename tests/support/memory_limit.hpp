#pragma once

#include <sys/resource.h>

#include "core/machine.hpp"

namespace pdre::test {

/// While this lives, pdre keeps to so many bytes. It sets `ulimit -m`, which Linux does not
/// enforce.
class ScopedMemoryLimit {
 public:
  explicit ScopedMemoryLimit(rlim_t bytes) {
    getrlimit(RLIMIT_RSS, &before_);
    const rlimit limit{bytes, before_.rlim_max};
    setrlimit(RLIMIT_RSS, &limit);
  }
  ~ScopedMemoryLimit() { setrlimit(RLIMIT_RSS, &before_); }
  ScopedMemoryLimit(const ScopedMemoryLimit&) = delete;
  ScopedMemoryLimit& operator=(const ScopedMemoryLimit&) = delete;

 private:
  rlimit before_{};
};

}  // namespace pdre::test
