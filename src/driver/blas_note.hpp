#pragma once

#include <string>

namespace pdre {

/// The widest vector instructions that kernels use, or that a processor has.
enum class VectorUnit { sse, avx, avx2, avx512 };

/// Advice if OpenBLAS's kernels of this name leave the processor's vector unit unused; else empty.
std::string blas_note(const std::string& kernels, VectorUnit processor);

/// The same for this process. Empty for another BLAS, and where the kernels cannot be chosen.
std::string blas_note();

}  // namespace pdre
