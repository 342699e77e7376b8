/* A textbook filter with flow control, in K&R C: capitals on the way down, and on the way up. */
#include <sys/types.h>
#include <sys/stream.h>
#include <sys/stropts.h>
#include <sys/ddi.h>

static int upperopen(), upperclose();
static void upperput(), uppersrv();

static struct module_info minfo = { 0x5550, "upper", 0, INFPSZ, 512, 128 };
static struct qinit rinit = {
	(int (*)())upperput, (int (*)())uppersrv, upperopen, upperclose, NULL, &minfo, NULL
};
static struct qinit winit = { (int (*)())upperput, (int (*)())uppersrv, NULL, NULL, NULL, &minfo, NULL };
static struct streamtab info = { &rinit, &winit, NULL, NULL };

static int
upperopen(q, devp, flag, sflag, credp)
	queue_t *q;
	dev_t *devp;
	int flag, sflag;
	cred_t *credp;
{
	if (sflag != MODOPEN)
		return (EINVAL);
	qprocson(q);
	return (0);
}

static int
upperclose(q, flag)
	queue_t *q;
	int flag;
{
	qprocsoff(q);
	return (0);
}

static void
upperput(q, mp)
	register queue_t *q;
	register mblk_t *mp;
{
	if (mp->b_datap->db_type == M_FLUSH) {
		if (*mp->b_rptr & (q->q_flag & QREADR ? FLUSHR : FLUSHW)) {
			if (*mp->b_rptr & FLUSHBAND)
				flushband(q, mp->b_rptr[1], FLUSHDATA);
			else
				flushq(q, FLUSHDATA);
		}
	}
	if (queclass(mp) == QPCTL)
		putnext(q, mp);
	else
		putq(q, mp);
}

static void
uppersrv(q)
	register queue_t *q;
{
	register mblk_t *mp, *bp;
	register unsigned char *p;

	while ((mp = getq(q)) != NULL) {
		if (!bcanputnext(q, mp->b_band)) {
			putbq(q, mp);
			return;
		}
		for (bp = mp; bp; bp = bp->b_cont)
			for (p = bp->b_rptr; bp->b_datap->db_type == M_DATA && p < bp->b_wptr; p++)
				if (*p >= 'a' && *p <= 'z')
					*p -= 'a' - 'A';
		putnext(q, mp);
	}
}

#define NAME "upper"
#ifndef FLAGS
#define FLAGS (D_NEW | D_MP | D_MTQPAIR)
#endif
#include "module.h"
