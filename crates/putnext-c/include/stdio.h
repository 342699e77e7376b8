/* The system's header, read without the kernel's printf in the way. */
#pragma GCC system_header
#pragma push_macro("printf")
#undef printf
#include_next <stdio.h>
#pragma pop_macro("printf")
