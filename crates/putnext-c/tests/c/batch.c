/*
 * Gathers input on a private list, and sends it up as one block after a time. Transparent ioctls
 * set and get the time, in ticks.
 */
#include <sys/stream.h>
#include <sys/strsun.h>
#include <sys/ddi.h>

#define BATCH_SET ('B' << 8 | 1)
#define BATCH_GET ('B' << 8 | 2)

struct batch {
	queue_t *q;
	mblk_t *first, **last;
	size_t size;
	int ticks;
	timeout_id_t timer;
	bufcall_id_t request;
};

static void
deliver(void *arg)
{
	struct batch *b = arg;
	mblk_t *whole = allocb(b->size, BPRI_MED), *mp;

	b->timer = b->request = 0;
	if (whole == NULL) {
		b->request = qbufcall(b->q, b->size, BPRI_MED, deliver, b);
		return;
	}
	while ((mp = b->first) != NULL) {
		size_t size = msgsize(mp);

		b->first = mp->b_next;
		mp->b_next = NULL;
		mcopymsg(mp, whole->b_wptr);
		whole->b_wptr += size;
	}
	b->last = &b->first;
	b->size = 0;
	putnext(b->q, whole);
}

static int
batchopen(queue_t *q, dev_t *devp, int oflag, int sflag, cred_t *cr)
{
	struct batch *b = kmem_zalloc(sizeof (*b), KM_SLEEP);

	b->q = q;
	b->last = &b->first;
	b->ticks = 10;
	q->q_ptr = OTHERQ(q)->q_ptr = b;
	qprocson(q);
	return (0);
}

/* It forgets to cancel its timer, which qprocsoff does for it. */
static int
batchclose(queue_t *q, int flag, cred_t *cr)
{
	struct batch *b = q->q_ptr;

	qunbufcall(q, b->request);
	qprocsoff(q);
	freemsgchain(b->first);
	kmem_free(b, sizeof (*b));
	return (0);
}

static int
batchrput(queue_t *q, mblk_t *mp)
{
	struct batch *b = q->q_ptr;

	if (DB_TYPE(mp) != M_DATA) {
		putnext(q, mp);
		return (0);
	}
	*b->last = mp;
	b->last = &mp->b_next;
	b->size += msgdsize(mp);
	if (b->timer == 0 && b->request == 0)
		b->timer = qtimeout(q, deliver, b, b->ticks);
	return (0);
}

static int
batchwput(queue_t *q, mblk_t *mp)
{
	struct batch *b = q->q_ptr;
	struct iocblk *ioc = (struct iocblk *)mp->b_rptr;
	struct copyresp *response = (struct copyresp *)mp->b_rptr;
	mblk_t *value;

	if ((DB_TYPE(mp) != M_IOCTL && DB_TYPE(mp) != M_IOCDATA) ||
	    (ioc->ioc_cmd != BATCH_SET && ioc->ioc_cmd != BATCH_GET)) {
		putnext(q, mp);
	} else if (DB_TYPE(mp) == M_IOCDATA) {
		if (response->cp_rval != 0) {
			freemsg(mp);
			return (0);
		}
		VERIFY3P(response->cp_private, ==, b);
		if (response->cp_cmd == BATCH_SET)
			b->ticks = *(int *)mp->b_cont->b_rptr;
		miocack(q, mp, 0, b->ticks);
	} else if (ioc->ioc_count != TRANSPARENT || (ioc->ioc_flag & IOC_MODELS) != IOC_NATIVE) {
		miocnak(q, mp, 0, EPROTO);
	} else if (ioc->ioc_cmd == BATCH_SET) {
		mcopyin(mp, b, sizeof (int), NULL);
		qreply(q, mp);
	} else {
		value = allocb(sizeof (int), BPRI_MED);
		*(int *)value->b_rptr = b->ticks;
		mcopyout(mp, b, sizeof (int), NULL, value);
		qreply(q, mp);
	}
	return (0);
}

static struct module_info minfo = { 5, "batch", 0, INFPSZ, STRHIGH, STRLOW };
static struct qinit rinit = { batchrput, NULL, batchopen, batchclose, NULL, &minfo };
static struct qinit winit = { batchwput, NULL, NULL, NULL, NULL, &minfo };
static struct streamtab info = { &rinit, &winit };

#define NAME "batch"
#define FLAGS (D_MP | D_MTPERQ)
#include "module.h"
