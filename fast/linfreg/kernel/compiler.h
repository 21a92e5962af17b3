/* What the kernel asks of GCC and Clang: strict arithmetic, and code for each kind of processor. */

#ifdef __FAST_MATH__
#error "-ffast-math reorders sums and ignores NaN, which would make the proofs false."
#endif
#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__ || defined(__ASSOCIATIVE_MATH__) || \
    defined(__RECIPROCAL_MATH__)
#error "Parts of -ffast-math are on, which would make the proofs false."
#endif
#ifdef __clang__
/* Clang has no macro for most of those parts, so they are switched off here. */
#pragma float_control(precise, on)
#endif

#define INLINE static inline __attribute__((always_inline))

/* DISPATCHED(type, name, (parameters), (arguments)) { body } defines a function. On x86-64 it is
 * compiled three times, and each call takes the widest version that the processor can run. GCC's
 * target_clones would do the same, but only with glibc's loader. */
#ifdef __x86_64__
#include <cpuid.h>

static enum { SSE2, AVX2, AVX512 } widest; /* set when the module is loaded */

static void detect_processor(void)
{
    const unsigned avx = bit_OSXSAVE | bit_AVX | bit_FMA;
    const unsigned avx512 = bit_AVX512F | bit_AVX512VL | bit_AVX512DQ | bit_AVX512BW;
    const unsigned ymm = 0x06, zmm = 0xe6; /* the registers that the system must save */
    unsigned a, b, c, d, saved;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & avx) != avx) return;
    __asm__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if ((saved & ymm) != ymm || !__get_cpuid_count(7, 0, &a, &b, &c, &d) || !(b & bit_AVX2)) return;
    widest = (saved & zmm) == zmm && (b & avx512) == avx512 ? AVX512 : AVX2;
}

#define VERSION(suffix, features, type, name, parameters, arguments)                               \
    static __attribute__((target(features), noinline)) type name##suffix parameters                \
    {                                                                                              \
        return name##_body arguments;                                                              \
    }
#define DISPATCHED(type, name, parameters, arguments)                                              \
    INLINE type name##_body parameters;                                                            \
    VERSION(_sse2, "sse2", type, name, parameters, arguments)                                      \
    VERSION(_avx2, "avx2,fma", type, name, parameters, arguments)                                  \
    VERSION(_avx512, "avx512f,avx512vl,avx512dq,avx512bw,fma", type, name, parameters, arguments)  \
    static type name parameters                                                                    \
    {                                                                                              \
        return (widest == AVX512 ? name##_avx512 : widest == AVX2 ? name##_avx2 : name##_sse2)     \
            arguments;                                                                             \
    }                                                                                              \
    INLINE type name##_body parameters
#else
static void detect_processor(void) {}
#define DISPATCHED(type, name, parameters, arguments) static type name parameters
#endif
