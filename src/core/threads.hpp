#pragma once

// The threads of OpenMP and OpenBLAS, which pdre's libraries may or may not have brought along.

#include <dlfcn.h>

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

}  // namespace pdre
