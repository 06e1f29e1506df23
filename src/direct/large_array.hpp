#pragma once

#include <sys/mman.h>

#include <cstdlib>
#include <memory>
#include <new>

namespace pdre {

/// Uninitialised numbers, aligned for vector loads, and on huge pages where the system has them.
template <class Number>
class LargeArray {
 public:
  LargeArray() = default;
  explicit LargeArray(std::size_t size) : size_(size) {
    constexpr std::size_t kCacheLine = 64, kHugePage = std::size_t{2} << 20;
    const std::size_t unit = size * sizeof(Number) < 2 * kHugePage ? kCacheLine : kHugePage;
    const std::size_t bytes = (size * sizeof(Number) / unit + 1) * unit;
    data_.reset(static_cast<Number*>(std::aligned_alloc(unit, bytes)));
    if (!data_) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
    if (unit == kHugePage) madvise(data_.get(), bytes, MADV_HUGEPAGE);
#endif
  }

  std::size_t size() const { return size_; }
  Number* data() const { return data_.get(); }

 private:
  struct Free {
    void operator()(Number* data) const { std::free(data); }
  };
  std::unique_ptr<Number, Free> data_;
  std::size_t size_ = 0;
};

}  // namespace pdre
