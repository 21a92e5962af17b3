"""The names that an emitted function may not have."""

import keyword
import re
from typing import Any

# Of C up to C23, and of C++ up to C++20
_KEYWORDS = """
alignas alignof and and_eq asm auto bitand bitor bool break case catch char char8_t char16_t
char32_t class co_await co_return co_yield compl concept const const_cast consteval constexpr
constinit continue decltype default delete do double dynamic_cast else enum explicit export extern
false float for friend goto if inline int long mutable namespace new noexcept not not_eq nullptr
operator or or_eq private protected public register reinterpret_cast requires restrict return short
signed sizeof static static_assert static_cast struct switch template this thread_local throw true
try typedef typeid typename typeof typeof_unqual union unsigned using virtual void volatile wchar_t
while xor xor_eq
"""
# A compiler knows the C library's functions without any header, and may call its own instead.
# These also come with f or l at the end, and for complex numbers with c in front.
_MATHEMATICS = """
abs acos acosh arg asin asinh atan atan2 atanh cbrt ceil conj copysign cos cosh drem erf erfc exp
exp10 exp2 expm1 fabs fdim finite floor fma fmax fmin fmod frexp gamma hypot ilogb isinf isnan j0 j1
jn ldexp lgamma llrint llround log log10 log1p log2 logb lrint lround modf nan nearbyint nextafter
nexttoward pow pow10 remainder remquo rint round roundeven scalb scalbln scalbn signbit significand
sin sincos sinh sqrt tan tanh tgamma trunc y0 y1 yn cimag cproj creal
"""
_LIBRARY = """
abort aligned_alloc alloca assert atof atoi atol bcmp bcopy bsearch bzero calloc clock div errno
exit ffs fork fprintf fputc fputs free fscanf fwrite getc getchar imaxabs index isalnum isalpha
isblank iscntrl isdigit isfinite isgraph islower isnormal isprint ispunct isspace isupper isxdigit
labs linux llabs main malloc memchr memcmp memcpy memmove memset printf putc putchar puts qsort
raise rand realloc remove rename rindex scanf signal snprintf sprintf srand sscanf std strcat strchr
strcmp strcpy strcspn strftime strlen strncat strncmp strncpy strpbrk strrchr strspn strstr system
time tolower toupper unix NULL
"""
_RESERVED_IN_C = re.compile(
    "|".join(
        [
            *_KEYWORDS.split(),
            *_LIBRARY.split(),
            f"c?({'|'.join(_MATHEMATICS.split())})[fl]?",
            r"_\w*|\w*__\w*",  # the compiler's own
            r"u?int\w*_t|(U?INT\w*|SIZE|PTRDIFF|WCHAR|WINT|SIG_ATOMIC)_(MAX|MIN|C|WIDTH)",
        ]
    )
)


def require_free(name: Any, language: str, code: str) -> None:
    """`code` is all that the function's text has but its name and its comments."""
    if not (isinstance(name, str) and name.isascii() and name.isidentifier()):
        raise ValueError(f"name must be the name of a function, not {name!r}.")
    if language == "c" and _RESERVED_IN_C.fullmatch(name):
        raise ValueError(f"C or C++ reserves the name {name!r}. Choose another.")
    if keyword.iskeyword(name) or name == "__debug__":
        raise ValueError(f"Python reserves the name {name!r}. Choose another.")
    if re.search(rf"(?<![\w.]){name}\b", code):
        raise ValueError(f"The code itself uses the name {name!r}. Choose another.")
