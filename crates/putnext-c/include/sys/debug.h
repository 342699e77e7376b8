/* Assertions. Those named ASSERT are checked only if DEBUG is defined. */
#ifndef PUTNEXT_SYS_DEBUG_H
#define PUTNEXT_SYS_DEBUG_H

#include <sys/cmn_err.h>

#define VERIFY(test) \
	((test) ? (void)0 : panic("assertion failed: %s, file: %s, line: %d", #test, __FILE__, __LINE__))
#define VERIFY0(value) VERIFY((value) == 0)
#define VERIFY3B(a, op, b) VERIFY(!!(a) op !!(b))
#define VERIFY3S(a, op, b) VERIFY((int64_t)(a) op (int64_t)(b))
#define VERIFY3U(a, op, b) VERIFY((uint64_t)(a) op (uint64_t)(b))
#define VERIFY3P(a, op, b) VERIFY((uintptr_t)(a) op (uintptr_t)(b))

#ifdef DEBUG
#define PUTNEXT_IF_DEBUG(check) check
#else
#define PUTNEXT_IF_DEBUG(check) ((void)0)
#endif

#ifndef ASSERT
#define ASSERT(test) PUTNEXT_IF_DEBUG(VERIFY(test))
#endif
#define ASSERT0(value) PUTNEXT_IF_DEBUG(VERIFY0(value))
#define ASSERT3B(a, op, b) PUTNEXT_IF_DEBUG(VERIFY3B(a, op, b))
#define ASSERT3S(a, op, b) PUTNEXT_IF_DEBUG(VERIFY3S(a, op, b))
#define ASSERT3U(a, op, b) PUTNEXT_IF_DEBUG(VERIFY3U(a, op, b))
#define ASSERT3P(a, op, b) PUTNEXT_IF_DEBUG(VERIFY3P(a, op, b))
#define ASSERT64(test) ASSERT(test)
#define ASSERT32(test) ((void)0)
#define IMPLY(a, b) ASSERT(!(a) || (b))
#define EQUIV(a, b) ASSERT(!(a) == !(b))
#define CTASSERT(test) extern char putnext_assertion[(test) ? 1 : -1]

#ifndef STATIC
#define STATIC static
#endif

#endif
