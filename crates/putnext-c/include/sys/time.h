/* Time. Inside a stream it is that of the engine's clock, which in tests is virtual. */
#ifndef PUTNEXT_SYS_TIME_H
#define PUTNEXT_SYS_TIME_H

#pragma GCC system_header

#include <sys/param.h>
#include_next <sys/time.h>

typedef struct timespec timespec_t, timestruc_t;

struct timeval32 {
	int32_t tv_sec;
	int32_t tv_usec;
};

#define SEC 1
#define MILLISEC 1000
#define MICROSEC 1000000
#define NANOSEC 1000000000LL

#define SEC2NSEC(s) ((hrtime_t)(s) * NANOSEC)
#define MSEC2NSEC(ms) ((hrtime_t)(ms) * (NANOSEC / MILLISEC))
#define USEC2NSEC(us) ((hrtime_t)(us) * (NANOSEC / MICROSEC))
#define NSEC2SEC(ns) ((ns) / NANOSEC)
#define NSEC2MSEC(ns) ((ns) / (NANOSEC / MILLISEC))
#define NSEC2USEC(ns) ((ns) / (NANOSEC / MICROSEC))

#define TICK_TO_SEC(ticks) ((ticks) / HZ)
#define TICK_TO_MSEC(ticks) ((ticks) * (MILLISEC / HZ))
#define TICK_TO_USEC(ticks) ((ticks) * (MICROSEC / HZ))
#define TICK_TO_NSEC(ticks) ((hrtime_t)(ticks) * (NANOSEC / HZ))
#define SEC_TO_TICK(s) ((s) * HZ)
#define MSEC_TO_TICK(ms) ((ms) / (MILLISEC / HZ))
#define USEC_TO_TICK(us) ((us) / (MICROSEC / HZ))
#define NSEC_TO_TICK(ns) ((ns) / (NANOSEC / HZ))
#define MSEC_TO_TICK_ROUNDUP(ms) MSEC_TO_TICK((ms) + MILLISEC / HZ - 1)
#define USEC_TO_TICK_ROUNDUP(us) USEC_TO_TICK((us) + MICROSEC / HZ - 1)
#define NSEC_TO_TICK_ROUNDUP(ns) NSEC_TO_TICK((ns) + NANOSEC / HZ - 1)

#define TIMEVAL_TO_TICK(tv) (SEC_TO_TICK((clock_t)(tv)->tv_sec) + USEC_TO_TICK((tv)->tv_usec))
#define TICK_TO_TIMEVAL(ticks, tv) { \
	clock_t putnext_ticks = (ticks); \
	(tv)->tv_sec = TICK_TO_SEC(putnext_ticks); \
	(tv)->tv_usec = TICK_TO_USEC(putnext_ticks % HZ); \
}
#define TICK_TO_TIMEVAL32(ticks, tv) TICK_TO_TIMEVAL(ticks, tv)
#define TIMEVAL_TO_TIMEVAL32(to, from) { (to)->tv_sec = (from)->tv_sec; (to)->tv_usec = (from)->tv_usec; }
#define TIMEVAL32_TO_TIMEVAL(to, from) TIMEVAL_TO_TIMEVAL32(to, from)
#define TIMESPEC_OVERFLOW(ts) TIMEVAL_OVERFLOW(ts)
#define TIMEVAL_OVERFLOW(tv) ((tv)->tv_sec != (int32_t)(tv)->tv_sec)

PUTNEXT_INLINE hrtime_t gethrtime(void) { return (PUTNEXT_CALL(nanoseconds)(0)); }
PUTNEXT_INLINE time_t gethrestime_sec(void) { return (NSEC2SEC(PUTNEXT_CALL(nanoseconds)(1))); }
PUTNEXT_INLINE time_t ddi_get_time(void) { return (gethrestime_sec()); }
PUTNEXT_INLINE clock_t ddi_get_lbolt(void) { return (NSEC_TO_TICK(gethrtime())); }
PUTNEXT_INLINE int64_t ddi_get_lbolt64(void) { return (ddi_get_lbolt()); }
PUTNEXT_INLINE clock_t drv_hztousec(clock_t ticks) { return (TICK_TO_USEC(ticks)); }
PUTNEXT_INLINE clock_t drv_usectohz(clock_t us) { return (us <= 0 ? 0 : USEC_TO_TICK(us - 1) + 1); }
PUTNEXT_INLINE clock_t drv_sectohz(clock_t s) { return (SEC_TO_TICK(s)); }

PUTNEXT_INLINE void
gethrestime(timestruc_t *now)
{
	hrtime_t ns = PUTNEXT_CALL(nanoseconds)(1);

	now->tv_sec = ns / NANOSEC;
	now->tv_nsec = ns % NANOSEC;
}

/* Never gives one module the same time twice. */
PUTNEXT_INLINE void
uniqtime(struct timeval *now)
{
	static hrtime_t last;
	hrtime_t us = NSEC2USEC(PUTNEXT_CALL(nanoseconds)(1));
	hrtime_t seen = __atomic_load_n(&last, __ATOMIC_RELAXED);

	do
		us = MAX(us, seen + 1);
	while (!__atomic_compare_exchange_n(&last, &seen, us, 0, __ATOMIC_RELAXED, __ATOMIC_RELAXED));
	now->tv_sec = us / MICROSEC;
	now->tv_usec = us % MICROSEC;
}

PUTNEXT_INLINE void
uniqtime32(struct timeval32 *now)
{
	struct timeval wide;

	uniqtime(&wide);
	TIMEVAL_TO_TIMEVAL32(now, &wide);
}

#endif
