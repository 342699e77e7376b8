/* The routines of sys/stream.h that work on queues. */
#ifndef PUTNEXT_QUEUES_H
#define PUTNEXT_QUEUES_H

/* Only sys/stream.h includes this. */

PUTNEXT_INLINE queue_t *OTHERQ(queue_t *q) { return (q->q_other); }
PUTNEXT_INLINE queue_t *RD(queue_t *q) { return (q->q_flag & QREADR ? q : q->q_other); }
PUTNEXT_INLINE queue_t *WR(queue_t *q) { return (q->q_flag & QREADR ? q->q_other : q); }

PUTNEXT_INLINE int
SAMESTR(queue_t *q)
{
	return (q->q_next && !((q->q_flag ^ q->q_next->q_flag) & QREADR));
}

PUTNEXT_INLINE int canenable(queue_t *q) { return (!(q->q_flag & QNOENB)); }

#define _OTHERQ OTHERQ
#define _RD RD
#define _WR WR
#define _SAMESTR SAMESTR
#define QLOCK(q) (&(q)->q_lock)

PUTNEXT_INLINE void put(queue_t *q, mblk_t *mp) { PUTNEXT_CALL(put)(PUTNEXT_HOST, q, mp); }
PUTNEXT_INLINE void putnext(queue_t *q, mblk_t *mp) { PUTNEXT_CALL(putnext)(PUTNEXT_HOST, q, mp); }
PUTNEXT_INLINE void qreply(queue_t *q, mblk_t *mp) { putnext(OTHERQ(q), mp); }

PUTNEXT_INLINE int
putq(queue_t *q, mblk_t *mp)
{
	return (PUTNEXT_CALL(putq)(PUTNEXT_HOST, q, mp));
}

PUTNEXT_INLINE int
putbq(queue_t *q, mblk_t *mp)
{
	return (PUTNEXT_CALL(putbq)(PUTNEXT_HOST, q, mp));
}

PUTNEXT_INLINE int
insq(queue_t *q, mblk_t *before, mblk_t *mp)
{
	return (PUTNEXT_CALL(insq)(PUTNEXT_HOST, q, before, mp));
}

PUTNEXT_INLINE mblk_t *getq(queue_t *q) { return (PUTNEXT_CALL(getq)(PUTNEXT_HOST, q)); }
PUTNEXT_INLINE void rmvq(queue_t *q, mblk_t *mp) { PUTNEXT_CALL(rmvq)(PUTNEXT_HOST, q, mp); }
PUTNEXT_INLINE void flushq(queue_t *q, int flag) { PUTNEXT_CALL(flush)(PUTNEXT_HOST, q, -1, flag); }

PUTNEXT_INLINE void
flushband(queue_t *q, int band, int flag)
{
	PUTNEXT_CALL(flush)(PUTNEXT_HOST, q, band & 0xff, flag);
}

PUTNEXT_INLINE int
bcanput(queue_t *q, int band)
{
	return (PUTNEXT_CALL(bcanput)(q, (unsigned char)band));
}

PUTNEXT_INLINE int
bcanputnext(queue_t *q, int band)
{
	return (PUTNEXT_CALL(bcanputnext)(q, (unsigned char)band));
}

PUTNEXT_INLINE int canput(queue_t *q) { return (bcanput(q, 0)); }
PUTNEXT_INLINE int canputnext(queue_t *q) { return (bcanputnext(q, 0)); }
PUTNEXT_INLINE void qenable(queue_t *q) { PUTNEXT_CALL(qenable)(q); }
PUTNEXT_INLINE void noenable(queue_t *q) { PUTNEXT_CALL(auto_enable)(q, 0); }
PUTNEXT_INLINE void enableok(queue_t *q) { PUTNEXT_CALL(auto_enable)(q, 1); }
PUTNEXT_INLINE queue_t *backq(queue_t *q) { return (PUTNEXT_CALL(backq)(PUTNEXT_HOST, q)); }
PUTNEXT_INLINE int qsize(queue_t *q) { return (PUTNEXT_CALL(qsize)(PUTNEXT_HOST, q)); }
PUTNEXT_INLINE void qprocson(queue_t *q) { PUTNEXT_CALL(qprocs)(q, 1); }
PUTNEXT_INLINE void qprocsoff(queue_t *q) { PUTNEXT_CALL(qprocs)(q, 0); }
PUTNEXT_INLINE void freezestr(queue_t *q PUTNEXT_UNUSED) { PUTNEXT_CALL(freeze)(PUTNEXT_HOST, 1); }

PUTNEXT_INLINE void
unfreezestr(queue_t *q PUTNEXT_UNUSED)
{
	PUTNEXT_CALL(freeze)(PUTNEXT_HOST, 0);
}

PUTNEXT_INLINE void qwait(queue_t *q PUTNEXT_UNUSED) { (void)putnext_wait(NULL, NULL, -1, 0); }

PUTNEXT_INLINE int
qwait_sig(queue_t *q PUTNEXT_UNUSED)
{
	return (putnext_wait(NULL, NULL, -1, 1));
}

PUTNEXT_INLINE int
strqget(queue_t *q, qfields_t what, int band, void *value)
{
	return (PUTNEXT_CALL(strqget)(PUTNEXT_HOST, q, what, (unsigned char)band, value));
}

PUTNEXT_INLINE int
strqset(queue_t *q, qfields_t what, int band, intptr_t value)
{
	return (PUTNEXT_CALL(strqset)(q, what, (unsigned char)band, value));
}

PUTNEXT_INLINE void
qwriter(queue_t *q, mblk_t *mp, void (*callback)(), int perimeter)
{
	PUTNEXT_CALL(qwriter)(PUTNEXT_HOST, q, mp, callback, perimeter);
}

PUTNEXT_INLINE int
putnext_control(void (*send)(queue_t *, mblk_t *), queue_t *q, int type, size_t size, int byte)
{
	mblk_t *mp;

	if ((datamsg(type) && type != M_DELAY) || (mp = putnext_typed_block(size, type)) == NULL)
		return (0);
	if (size != 0)
		*mp->b_wptr++ = (unsigned char)byte;
	send(q, mp);
	return (1);
}

PUTNEXT_INLINE int putctl(queue_t *q, int type) { return (putnext_control(put, q, type, 0, 0)); }

PUTNEXT_INLINE int
putctl1(queue_t *q, int type, int byte)
{
	return (putnext_control(put, q, type, 1, byte));
}

PUTNEXT_INLINE int
putnextctl(queue_t *q, int type)
{
	return (putnext_control(putnext, q, type, 0, 0));
}

PUTNEXT_INLINE int
putnextctl1(queue_t *q, int type, int byte)
{
	return (putnext_control(putnext, q, type, 1, byte));
}

PUTNEXT_INLINE timeout_id_t
qtimeout(queue_t *q, void (*callback)(), void *arg, clock_t ticks)
{
	return ((timeout_id_t)PUTNEXT_CALL(timeout)(PUTNEXT_HOST, q, callback, arg, ticks));
}

PUTNEXT_INLINE bufcall_id_t
qbufcall(queue_t *q, size_t size, uint_t pri PUTNEXT_UNUSED, void (*callback)(), void *arg)
{
	return ((bufcall_id_t)PUTNEXT_CALL(bufcall)(PUTNEXT_HOST, q, callback, arg, size));
}

PUTNEXT_INLINE clock_t
quntimeout(queue_t *q PUTNEXT_UNUSED, timeout_id_t id)
{
	return (untimeout(id));
}

PUTNEXT_INLINE void qunbufcall(queue_t *q PUTNEXT_UNUSED, bufcall_id_t id) { (void)untimeout(id); }
PUTNEXT_INLINE void unbufcall(bufcall_id_t id) { (void)untimeout(id); }

PUTNEXT_INLINE bufcall_id_t
bufcall(size_t size, uint_t pri, void (*callback)(), void *arg)
{
	return (qbufcall(NULL, size, pri, callback, arg));
}

PUTNEXT_INLINE bufcall_id_t
esbbcall(uint_t pri, void (*callback)(), void *arg)
{
	return (bufcall(1, pri, callback, arg));
}

#endif
