/* The few of the framework's private names that modules use. */
#ifndef PUTNEXT_SYS_STRSUBR_H
#define PUTNEXT_SYS_STRSUBR_H

#include <sys/stream.h>
#include <sys/stropts.h>

#define STRMAXPSZ STRMSGSZ
#define STRTIMOUT 15000
#define Q2NAME(q) ((q)->q_qinfo->qi_minfo->mi_idname)

PUTNEXT_STATIC ssize_t strmsgsz = STRMSGSZ, strctlsz = STRCTLSZ;
PUTNEXT_STATIC int nstrpush = 64;

/* The engine's lock already keeps every queue in its place. */
PUTNEXT_INLINE void claimstr(queue_t *q PUTNEXT_UNUSED) {}
PUTNEXT_INLINE void releasestr(queue_t *q PUTNEXT_UNUSED) {}

PUTNEXT_INLINE mblk_t *getq_noenab(queue_t *q, ssize_t bytes PUTNEXT_UNUSED) { return (getq(q)); }
PUTNEXT_INLINE void rmvq_noenab(queue_t *q, mblk_t *mp) { rmvq(q, mp); }
PUTNEXT_INLINE void qenable_locked(queue_t *q) { qenable(q); }
PUTNEXT_INLINE uint_t getiocseqno(void) { return (PUTNEXT_CALL(ioctl_id)()); }

/* Waits, in open or close, until allocb may succeed. */
PUTNEXT_INLINE int
strwaitbuf(size_t size, int pri)
{
	while (!testb(size, pri))
		if (delay_sig(1))
			return (EINTR);
	return (0);
}

#endif
