#pragma once

#include <unistd.h>

#ifdef __GLIBC__
#include <malloc.h>
#endif

namespace pdre {

/// The memory of this rank's machine in bytes.
inline double machine_memory() {
  return static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGESIZE));
}

/// Gives the pages of freed memory back to the system, which malloc may otherwise keep.
inline void return_freed_memory() {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
}

}  // namespace pdre
