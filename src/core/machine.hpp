#pragma once

#include <unistd.h>

namespace pdre {

/// The memory of this rank's machine in bytes.
inline double machine_memory() {
  return static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGESIZE));
}

}  // namespace pdre
