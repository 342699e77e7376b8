/* Atomic arithmetic. */
#ifndef PUTNEXT_SYS_ATOMIC_H
#define PUTNEXT_SYS_ATOMIC_H

#include <sys/param.h>

#define PUTNEXT_ATOMIC_OP(op, name, type, operand) \
	PUTNEXT_INLINE type atomic_##op##_##name##_nv(volatile type *at, operand by) \
	    { return (__atomic_##op##_fetch(at, by, __ATOMIC_SEQ_CST)); } \
	PUTNEXT_INLINE void atomic_##op##_##name(volatile type *at, operand by) \
	    { (void)atomic_##op##_##name##_nv(at, by); }

#define PUTNEXT_ATOMIC_STEP(op, name, type, by) \
	PUTNEXT_INLINE type atomic_##op##_##name##_nv(volatile type *at) \
	    { return (__atomic_add_fetch(at, by, __ATOMIC_SEQ_CST)); } \
	PUTNEXT_INLINE void atomic_##op##_##name(volatile type *at) \
	    { (void)atomic_##op##_##name##_nv(at); }

#define PUTNEXT_ATOMICS(name, type, signed_name, signed_type) \
	PUTNEXT_ATOMIC_OP(add, signed_name, type, signed_type) \
	PUTNEXT_ATOMIC_OP(or, name, type, type) \
	PUTNEXT_ATOMIC_OP(and, name, type, type) \
	PUTNEXT_ATOMIC_STEP(inc, name, type, 1) \
	PUTNEXT_ATOMIC_STEP(dec, name, type, -1) \
	PUTNEXT_INLINE type atomic_swap_##name(volatile type *at, type value) \
	    { return (__atomic_exchange_n(at, value, __ATOMIC_SEQ_CST)); } \
	PUTNEXT_INLINE type atomic_cas_##name(volatile type *at, type old, type value) \
	    { return (__sync_val_compare_and_swap(at, old, value)); }

PUTNEXT_ATOMICS(8, uint8_t, 8, int8_t)
PUTNEXT_ATOMICS(16, uint16_t, 16, int16_t)
PUTNEXT_ATOMICS(32, uint32_t, 32, int32_t)
PUTNEXT_ATOMICS(64, uint64_t, 64, int64_t)
PUTNEXT_ATOMICS(uint, uint_t, int, int)
PUTNEXT_ATOMICS(ulong, ulong_t, long, long)

#define atomic_cas_ptr(at, old, value) __sync_val_compare_and_swap((void **)(at), old, value)
#define membar_enter() __sync_synchronize()
#define membar_exit() __sync_synchronize()
#define membar_producer() __sync_synchronize()
#define membar_consumer() __sync_synchronize()

#endif
