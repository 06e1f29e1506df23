#pragma once

#include <sys/mman.h>

#include <cstddef>
#include <cstdlib>
#include <memory>

namespace pdre {

/// Asks for huge pages under memory that has not been touched yet. With small ones, the faults on
/// a tall block cost as much as a product with it.
inline void prefer_huge_pages([[maybe_unused]] void* start, [[maybe_unused]] std::size_t bytes) {
#ifdef MADV_HUGEPAGE
  constexpr std::size_t kHugePage = 2 << 20;
  if (std::align(kHugePage, kHugePage, start, bytes) != nullptr) {
    madvise(start, bytes / kHugePage * kHugePage, MADV_HUGEPAGE);
  }
#endif
}

/// The same for memory that a library is about to allocate. It works where malloc keeps what is
/// freed, as it does in the command.
inline void expect_allocation(std::size_t bytes) {
  void* memory = std::malloc(bytes);
  if (memory != nullptr) prefer_huge_pages(memory, bytes);
  std::free(memory);
}

}  // namespace pdre
