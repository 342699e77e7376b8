/* Arithmetic, and device numbers. */
#ifndef PUTNEXT_SYS_SYSMACROS_H
#define PUTNEXT_SYS_SYSMACROS_H

#include <sys/param.h>

#ifndef ABS
#define ABS(a) ((a) < 0 ? -(a) : (a))
#endif
#define howmany(x, y) (((x) + ((y) - 1)) / (y))
#define roundup(x, y) (howmany(x, y) * (y))
#define ARRAY_SIZE(array) (sizeof (array) / sizeof ((array)[0]))
#define ISP2(x) (((x) & ((x) - 1)) == 0)
#define IS_P2ALIGNED(value, align) (((uintptr_t)(value) & ((uintptr_t)(align) - 1)) == 0)
#define P2ALIGN(x, align) ((x) & -(align))
#define P2PHASE(x, align) ((x) & ((align) - 1))
#define P2NPHASE(x, align) (-(x) & ((align) - 1))
#define P2ROUNDUP(x, align) (-(-(x) & -(align)))

#include <sys/mkdev.h>

#endif
