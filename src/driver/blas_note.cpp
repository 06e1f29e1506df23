#include "driver/blas_note.hpp"

#include <dlfcn.h>

#include <cstring>
#include <map>

#include "core/text.hpp"

namespace pdre {

std::string blas_note(const std::string& kernels, VectorUnit processor) {
  // What OpenBLAS falls back on for a processor that is newer than itself.
  static const std::map<std::string, VectorUnit> older{
      {"Prescott", VectorUnit::sse},    {"Core2", VectorUnit::sse},
      {"Nehalem", VectorUnit::sse},     {"Barcelona", VectorUnit::sse},
      {"Sandybridge", VectorUnit::avx}, {"Haswell", VectorUnit::avx2},
      {"Zen", VectorUnit::avx2}};
  const auto found = older.find(kernels);
  if (found == older.end() || found->second >= processor || processor < VectorUnit::avx2) return {};
  const bool widest = processor == VectorUnit::avx512;
  return text("OpenBLAS runs its ", kernels, " kernels on a processor with ",
              widest ? "AVX-512" : "AVX2", "; OPENBLAS_CORETYPE=", widest ? "SkylakeX" : "Haswell",
              " in the environment may be faster");
}

std::string blas_note() {
#ifdef __x86_64__
  const auto ask = [](const char* name) {
    const auto function = reinterpret_cast<const char* (*)()>(dlsym(RTLD_DEFAULT, name));
    return function == nullptr ? "" : function();
  };
  if (std::strstr(ask("openblas_get_config"), "DYNAMIC_ARCH") == nullptr) return {};
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  return blas_note(ask("openblas_get_corename"), __builtin_cpu_supports("avx512vl")
                                                     ? VectorUnit::avx512
                                                 : avx2 ? VectorUnit::avx2
                                                        : VectorUnit::sse);
#else
  return {};
#endif
}

}  // namespace pdre
