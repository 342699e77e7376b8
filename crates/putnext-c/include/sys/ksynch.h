/* Locks and condition variables. All zeros is a valid state for each. */
#ifndef PUTNEXT_SYS_KSYNCH_H
#define PUTNEXT_SYS_KSYNCH_H

#include <sys/time.h>

typedef struct kmutex {
	void *m_owner;
	unsigned m_depth;
	unsigned m_in_queue;
} kmutex_t;

typedef struct krwlock {
	kmutex_t rw_writer;
	size_t rw_readers;
} krwlock_t;

typedef struct kcondvar { char cv_unused; } kcondvar_t;
typedef struct kthread kthread_t, *kthread_id_t;

typedef enum { MUTEX_ADAPTIVE = 0, MUTEX_SPIN = 1, MUTEX_DRIVER = 4, MUTEX_DEFAULT = 6 } kmutex_type_t;
typedef enum { RW_DRIVER = 2, RW_DEFAULT = 4 } krw_type_t;
typedef enum { RW_WRITER, RW_READER, RW_READER_STARVEWRITER } krw_t;
typedef enum { CV_DEFAULT, CV_DRIVER } kcv_type_t;
typedef enum { TR_NANOSEC, TR_MICROSEC, TR_MILLISEC, TR_SEC, TR_CLOCK_TICK } time_res_t;

#define curthread ((kthread_t *)PUTNEXT_CALL(thread)())

PUTNEXT_INLINE void
mutex_init(kmutex_t *lock, const char *name PUTNEXT_UNUSED, kmutex_type_t type PUTNEXT_UNUSED,
    void *arg PUTNEXT_UNUSED)
{
	__builtin_memset(lock, 0, sizeof (*lock));
}

PUTNEXT_INLINE void mutex_destroy(kmutex_t *lock PUTNEXT_UNUSED) {}
PUTNEXT_INLINE void mutex_enter(kmutex_t *lock) { (void)PUTNEXT_CALL(mutex_enter)(lock, 1); }
PUTNEXT_INLINE int mutex_tryenter(kmutex_t *lock) { return (PUTNEXT_CALL(mutex_enter)(lock, 0)); }
PUTNEXT_INLINE void mutex_exit(kmutex_t *lock) { PUTNEXT_CALL(mutex_exit)(lock); }

PUTNEXT_INLINE kthread_t *
mutex_owner(const kmutex_t *lock)
{
	return (__atomic_load_n(&lock->m_owner, __ATOMIC_RELAXED));
}

PUTNEXT_INLINE int mutex_owned(const kmutex_t *lock) { return (mutex_owner(lock) == curthread); }

#define MUTEX_HELD(lock) mutex_owned(lock)
#define MUTEX_NOT_HELD(lock) (!mutex_owned(lock))

PUTNEXT_INLINE void
rw_init(krwlock_t *lock, const char *name PUTNEXT_UNUSED, krw_type_t type PUTNEXT_UNUSED,
    void *arg PUTNEXT_UNUSED)
{
	__builtin_memset(lock, 0, sizeof (*lock));
}

PUTNEXT_INLINE void rw_destroy(krwlock_t *lock PUTNEXT_UNUSED) {}

PUTNEXT_INLINE void
rw_enter(krwlock_t *lock, krw_t as)
{
	(void)PUTNEXT_CALL(rw_enter)(lock, as, 1);
}

PUTNEXT_INLINE int
rw_tryenter(krwlock_t *lock, krw_t as)
{
	return (PUTNEXT_CALL(rw_enter)(lock, as, 0));
}

PUTNEXT_INLINE void rw_exit(krwlock_t *lock) { PUTNEXT_CALL(rw_exit)(lock); }
PUTNEXT_INLINE int rw_write_held(krwlock_t *lock) { return (mutex_owned(&lock->rw_writer)); }

PUTNEXT_INLINE int
rw_read_held(krwlock_t *lock)
{
	return (__atomic_load_n(&lock->rw_readers, __ATOMIC_SEQ_CST) != 0);
}

PUTNEXT_INLINE int rw_lock_held(krwlock_t *lock) { return (rw_read_held(lock) || rw_write_held(lock)); }
PUTNEXT_INLINE int rw_read_locked(krwlock_t *lock) { return (rw_read_held(lock)); }

PUTNEXT_INLINE void
rw_downgrade(krwlock_t *lock)
{
	__atomic_add_fetch(&lock->rw_readers, 1, __ATOMIC_SEQ_CST);
	mutex_exit(&lock->rw_writer);
}

PUTNEXT_INLINE int
rw_tryupgrade(krwlock_t *lock)
{
	size_t alone = 1;

	if (!mutex_tryenter(&lock->rw_writer))
		return (0);
	if (__atomic_compare_exchange_n(&lock->rw_readers, &alone, 0, 0, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST))
		return (1);
	mutex_exit(&lock->rw_writer);
	return (0);
}

#define RW_READ_HELD(lock) rw_read_held(lock)
#define RW_WRITE_HELD(lock) rw_write_held(lock)
#define RW_LOCK_HELD(lock) rw_lock_held(lock)

PUTNEXT_INLINE void
cv_init(kcondvar_t *cv PUTNEXT_UNUSED, const char *name PUTNEXT_UNUSED, kcv_type_t type PUTNEXT_UNUSED,
    void *arg PUTNEXT_UNUSED)
{
}

PUTNEXT_INLINE void cv_destroy(kcondvar_t *cv PUTNEXT_UNUSED) {}
PUTNEXT_INLINE void cv_broadcast(kcondvar_t *cv) { PUTNEXT_CALL(wake)(cv); }
PUTNEXT_INLINE void cv_signal(kcondvar_t *cv) { cv_broadcast(cv); }
PUTNEXT_INLINE void cv_wait(kcondvar_t *cv, kmutex_t *lock) { (void)putnext_wait(cv, lock, -1, 0); }

PUTNEXT_INLINE int
cv_wait_sig(kcondvar_t *cv, kmutex_t *lock)
{
	return (putnext_wait(cv, lock, -1, 1));
}

PUTNEXT_INLINE clock_t
cv_reltimedwait(kcondvar_t *cv, kmutex_t *lock, clock_t ticks, time_res_t res PUTNEXT_UNUSED)
{
	return (ticks <= 0 ? -1 : putnext_wait(cv, lock, ticks, 0));
}

PUTNEXT_INLINE clock_t
cv_reltimedwait_sig(kcondvar_t *cv, kmutex_t *lock, clock_t ticks, time_res_t res PUTNEXT_UNUSED)
{
	return (ticks <= 0 ? -1 : putnext_wait(cv, lock, ticks, 1));
}

PUTNEXT_INLINE clock_t
cv_timedwait(kcondvar_t *cv, kmutex_t *lock, clock_t until)
{
	return (cv_reltimedwait(cv, lock, until - ddi_get_lbolt(), TR_CLOCK_TICK));
}

PUTNEXT_INLINE clock_t
cv_timedwait_sig(kcondvar_t *cv, kmutex_t *lock, clock_t until)
{
	return (cv_reltimedwait_sig(cv, lock, until - ddi_get_lbolt(), TR_CLOCK_TICK));
}

typedef struct ksema {
	kmutex_t s_lock;
	kcondvar_t s_raised;
	uint_t s_count;
} ksema_t;

typedef enum { SEMA_DEFAULT, SEMA_DRIVER } ksema_type_t;

PUTNEXT_INLINE void
sema_init(ksema_t *sema, uint_t count, const char *name PUTNEXT_UNUSED, ksema_type_t type PUTNEXT_UNUSED,
    void *arg PUTNEXT_UNUSED)
{
	__builtin_memset(sema, 0, sizeof (*sema));
	sema->s_count = count;
}

PUTNEXT_INLINE int
putnext_sema_take(ksema_t *sema, int waits, int takes_signal)
{
	int is_taken;

	mutex_enter(&sema->s_lock);
	while (sema->s_count == 0 && waits)
		waits = putnext_wait(&sema->s_raised, &sema->s_lock, -1, takes_signal) != 0 || !takes_signal;
	is_taken = sema->s_count != 0;
	sema->s_count -= is_taken;
	mutex_exit(&sema->s_lock);
	return (is_taken);
}

PUTNEXT_INLINE void sema_destroy(ksema_t *sema PUTNEXT_UNUSED) {}
PUTNEXT_INLINE void sema_p(ksema_t *sema) { (void)putnext_sema_take(sema, 1, 0); }
PUTNEXT_INLINE int sema_p_sig(ksema_t *sema) { return (!putnext_sema_take(sema, 1, 1)); }
PUTNEXT_INLINE int sema_tryp(ksema_t *sema) { return (putnext_sema_take(sema, 0, 0)); }

PUTNEXT_INLINE void
sema_v(ksema_t *sema)
{
	mutex_enter(&sema->s_lock);
	sema->s_count++;
	cv_broadcast(&sema->s_raised);
	mutex_exit(&sema->s_lock);
}

#endif
