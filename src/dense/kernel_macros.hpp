#pragma once

// For loops that are compiled for several kinds of processor.

/// It is inlined into an entry point, and so compiled for the instructions of each.
#define PDRE_KERNEL [[gnu::always_inline]] inline
#define PDRE_UNROLLED _Pragma("GCC unroll 8")

#ifdef __x86_64__
#define PDRE_WITH_FMA __attribute__((target_clones("fma", "default")))
#else
#define PDRE_WITH_FMA
#endif

#ifdef __clang__  // It does not clone templates.
#define PDRE_TEMPLATE_WITH_FMA
#else
#define PDRE_TEMPLATE_WITH_FMA PDRE_WITH_FMA
#endif
