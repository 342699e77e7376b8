/* The system's types, and those that kernel source adds. */
#ifndef PUTNEXT_SYS_TYPES_H
#define PUTNEXT_SYS_TYPES_H

#pragma GCC system_header

/* A module's own headers hide its half of their contents behind this. */
#ifndef _KERNEL
#define _KERNEL 1
#endif
#ifndef _DEFAULT_SOURCE
#define _DEFAULT_SOURCE 1
#endif

#include_next <sys/types.h>
#include <limits.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/isa_defs.h>

/* As in the kernel, so that old source can use it as an integer. */
#undef NULL
#define NULL 0L

typedef unsigned char uchar_t, u_char, unchar;
typedef unsigned short ushort_t, u_short, ushort;
typedef unsigned int uint_t, u_int, uint;
typedef unsigned long ulong_t, u_long, ulong;
typedef long long longlong_t, hrtime_t, offset_t;
typedef unsigned long long u_longlong_t, u_offset_t, len_t;
typedef char *caddr_t;
typedef enum { B_FALSE, B_TRUE } boolean_t;
typedef short cnt_t, pri_t, index_t;
typedef unsigned int major_t, minor_t, model_t;
typedef int zoneid_t, processorid_t;
typedef unsigned short o_uid_t, o_gid_t, o_mode_t;
typedef short o_dev_t, o_pid_t;
typedef struct cred cred_t;
typedef struct dev_info dev_info_t;
typedef void *timeout_id_t;
typedef void *bufcall_id_t;

#ifndef PUTNEXT_T_SCALAR
#define PUTNEXT_T_SCALAR
typedef int t_scalar_t;
typedef unsigned int t_uscalar_t;
#endif

typedef uint32_t caddr32_t, size32_t, dev32_t, uid32_t, gid32_t, uintptr32_t;
typedef int32_t ssize32_t, time32_t, clock32_t, pid32_t, off32_t, intptr32_t;

#ifndef __unused
#define __unused __attribute__((__unused__))
#endif
#ifndef __maybe_unused
#define __maybe_unused __attribute__((__unused__))
#endif
#ifndef __packed
#define __packed __attribute__((__packed__))
#endif
#ifndef __aligned
#define __aligned(n) __attribute__((__aligned__(n)))
#endif
#define __NORETURN __attribute__((__noreturn__))
#define __PRINTFLIKE(n)
#define __KPRINTFLIKE(n)
#define __KVPRINTFLIKE(n)
#define _NOTE(annotation)

#endif
