/* The system's header, read without the kernel's forms of these in the way. */
#pragma GCC system_header
#pragma push_macro("printf")
#undef printf
#pragma push_macro("vprintf")
#undef vprintf
#pragma push_macro("sprintf")
#undef sprintf
#pragma push_macro("vsprintf")
#undef vsprintf
#include_next <stdio.h>
#pragma pop_macro("printf")
#pragma pop_macro("vprintf")
#pragma pop_macro("sprintf")
#pragma pop_macro("vsprintf")
