/*
 * Instances that share state. Each message written gets the next number of one sequence, which is
 * kept with no lock. One that starts with `*' also goes up every instance's stream. With DRIVER
 * it is a multiplexing driver, and the numbers come back.
 */
#include <sys/stream.h>
#include <sys/strsun.h>
#include <sys/atomic.h>
#include <sys/conf.h>

#ifndef FLAGS
#define FLAGS (D_MP | D_MTQPAIR | D_MTOUTPERIM | D_MTOCEXCL)
#endif

struct member {
	struct member *next;
	queue_t *q;
};

static struct member *members;
static uint32_t inside;
static volatile int sequence;

static int
tallyopen(queue_t *q, dev_t *devp, int oflag, int sflag, cred_t *cr)
{
	struct member *m = kmem_alloc(sizeof (*m), KM_SLEEP);

	VERIFY0(inside);
	m->q = q;
	m->next = members;
	q->q_ptr = members = m;
	qprocson(q);
	return (0);
}

static int
tallyclose(queue_t *q, int flag, cred_t *cr)
{
	struct member **link = &members;

	VERIFY0(inside);
	qprocsoff(q);
	while (*link != q->q_ptr)
		link = &(*link)->next;
	*link = (*link)->next;
	kmem_free(q->q_ptr, sizeof (struct member));
	return (0);
}

static void
stamp(queue_t *q, mblk_t *mp)
{
	mblk_t *number = allocb(16, BPRI_MED);
	struct member *m;

	VERIFY3U(atomic_inc_32_nv(&inside), ==, 1);
	if (*mp->b_rptr == '*')
		for (m = members; m != NULL; m = m->next)
			if (canputnext(m->q))
				putnext(m->q, dupmsg(mp));
	number->b_wptr += strlen(sprintf((char *)number->b_wptr, "%d", ++sequence));
	freemsg(mp);
	putnext(q->q_next != NULL ? q : RD(q), number);
	atomic_dec_32(&inside);
}

static int
tallywput(queue_t *q, mblk_t *mp)
{
	if (DB_TYPE(mp) != M_DATA) {
		putnext(q, mp);
	} else if (FLAGS & D_MTOUTPERIM) {
		atomic_inc_32(&inside);
		qwriter(q, mp, stamp, PERIM_OUTER);
		atomic_dec_32(&inside);
	} else {
		qwriter(q, mp, stamp, PERIM_INNER);
	}
	return (0);
}

static struct module_info minfo = { 4, "tally", 0, INFPSZ, STRHIGH, STRLOW };
static struct qinit rinit = { (int (*)())putnext, NULL, tallyopen, tallyclose, NULL, &minfo };
static struct qinit winit = { tallywput, NULL, NULL, NULL, NULL, &minfo };
static struct streamtab info = { &rinit, &winit, &rinit, &winit };

#ifdef DRIVER
#include <sys/modctl.h>
#include <sys/sunddi.h>

DDI_DEFINE_STREAM_OPS(ops, nulldev, nulldev, NULL, NULL, nodev, ddi_no_info, FLAGS, &info, ddi_quiesce_not_needed);

static struct modldrv driver = { &mod_driverops, "the tally driver", &ops };
static struct modlinkage linkage = { MODREV_1, { &driver, NULL } };

int _init(void) { return (mod_install(&linkage)); }
#else
#define NAME "tally"
#include "module.h"
#endif
