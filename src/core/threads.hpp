#pragma once

// The threads of OpenMP and OpenBLAS, which pdre's libraries may or may not have brought along.

#include <dlfcn.h>

#include <cstdlib>

namespace pdre {

/// What the function `int name()` of a loaded library returns, or 0 if there is none.
inline int thread_setting(const char* name) {
  void* function = dlsym(RTLD_DEFAULT, name);
  return function == nullptr ? 0 : reinterpret_cast<int (*)()>(function)();
}

/// Calls the function `void name(int)` of a loaded library, if there is one.
inline void set_thread_setting(const char* name, int value) {
  void* function = dlsym(RTLD_DEFAULT, name);
  if (function != nullptr) reinterpret_cast<void (*)(int)>(function)(value);
}

/// One thread, unless the environment asks for more: the ranks already fill the cores, and small
/// matrices lose by threads. Returns how many there were, or 0 if nothing has changed.
///
/// An OpenBLAS built on OpenMP does not read its own variable, and hangs if it is given more
/// threads than OpenMP has.
inline int limit_blas_threads() {
  const char* own = std::getenv("OPENBLAS_NUM_THREADS");
  if (own == nullptr && std::getenv("OMP_NUM_THREADS") != nullptr) return 0;
  const long threads = own == nullptr ? 1 : std::strtol(own, nullptr, 10);
  const int before = thread_setting("openblas_get_num_threads");
  if (threads <= 0 || threads >= before) return 0;
  set_thread_setting("openblas_set_num_threads", static_cast<int>(threads));
  return before;
}

/// The same for its lifetime, in a process that is the caller's.
class BlasThreadLimit {
 public:
  BlasThreadLimit() = default;
  BlasThreadLimit(const BlasThreadLimit&) = delete;
  BlasThreadLimit& operator=(const BlasThreadLimit&) = delete;
  ~BlasThreadLimit() {
    if (before_ > 0) set_thread_setting("openblas_set_num_threads", before_);
  }

 private:
  int before_ = limit_blas_threads();
};

}  // namespace pdre
