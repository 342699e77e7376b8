/*
 * A multiplexing driver for one lower stream. Each message there starts with the minor number of
 * its upper stream. The lower write service procedure takes from the upper queues directly.
 * A link with index 99 is accepted only once the peer has answered a break.
 * Writing `?' gives the bytes queued on each upper stream, by minor number.
 */
#include <sys/stream.h>
#include <sys/stropts.h>
#include <sys/strsun.h>
#include <sys/conf.h>
#include <sys/modctl.h>
#include <sys/ddi.h>
#include <sys/sunddi.h>

#define UNITS 4

struct unit {
	queue_t *rq;
};

static void *units;
static queue_t *lower;
static struct linkblk linked;
static mblk_t *unanswered;
static dev_info_t *device;

static queue_t *
upper(int minor)
{
	struct unit *unit = ddi_get_soft_state(units, minor);

	return (unit == NULL ? NULL : unit->rq);
}

static int
fanopen(queue_t *q, dev_t *devp, int oflag, int sflag, cred_t *cr)
{
	minor_t minor = getminor(*devp);

	if (q->q_ptr != NULL)
		return (oflag & FEXCL ? EBUSY : 0);
	if (sflag == CLONEOPEN)
		for (minor = 0; upper(minor) != NULL; minor++)
			;
	if (getmajor(*devp) != ddi_driver_major(device) || minor >= UNITS ||
	    ddi_soft_state_zalloc(units, minor) != DDI_SUCCESS)
		return (ENXIO);
	((struct unit *)ddi_get_soft_state(units, minor))->rq = q;
	*devp = makedevice(getmajor(*devp), minor);
	q->q_ptr = WR(q)->q_ptr = (void *)(uintptr_t)(minor + 1);
	noenable(WR(q));
	qprocson(q);
	return (0);
}

static int
fanclose(queue_t *q, int flag, cred_t *cr)
{
	/* Its links have been undone by now. */
	VERIFY(lower == NULL || linked.l_qtop != WR(q));
	qprocsoff(q);
	ddi_soft_state_free(units, (uintptr_t)q->q_ptr - 1);
	return (0);
}

static void
fanioctl(queue_t *q, mblk_t *mp)
{
	struct iocblk *ioc = (struct iocblk *)mp->b_rptr;
	struct linkblk *link = mp->b_cont == NULL ? NULL : (struct linkblk *)mp->b_cont->b_rptr;

	switch (ioc->ioc_cmd) {
	case I_LINK:
	case I_PLINK:
		if (lower != NULL || drv_priv(ioc->ioc_cr) != 0) {
			miocnak(q, mp, 0, EBUSY);
			return;
		}
		VERIFY(link->l_qtop == (ioc->ioc_cmd == I_LINK ? q : NULL) && link->l_index > 0);
		linked = *link;
		lower = link->l_qbot;
		RD(lower)->q_ptr = &linked;
		if (link->l_index == 99) {
			unanswered = mp;
			(void)putnextctl(lower, M_BREAK);
			return;
		}
		qenable(lower);
		break;
	case I_UNLINK:
	case I_PUNLINK:
		VERIFY(link->l_index == linked.l_index && link->l_qbot == lower);
		lower = NULL;
		break;
	default:
		miocnak(q, mp, 0, EINVAL);
		return;
	}
	miocack(q, mp, 0, 0);
}

static int
fanuwput(queue_t *q, mblk_t *mp)
{
	int i;

	if (DB_TYPE(mp) == M_IOCTL) {
		fanioctl(q, mp);
	} else if (DB_TYPE(mp) != M_DATA) {
		freemsg(mp);
	} else if (*mp->b_rptr == '?') {
		mp = mexchange(q, mp, 64, M_DATA, -1);
		mp->b_wptr = mp->b_rptr;
		for (i = 0; i < UNITS; i++)
			if (upper(i) != NULL)
				mp->b_wptr += snprintf((char *)mp->b_wptr, 16, "%d:%d ", i, (int)WR(upper(i))->q_count);
		put(RD(q), mp);
	} else {
		(void)putq(q, mp);
		if (lower != NULL)
			qenable(lower);
	}
	return (0);
}

static int
fanurput(queue_t *q, mblk_t *mp)
{
	*mp->b_wptr++ = '.';
	putnext(q, mp);
	return (0);
}

static int
fanursrv(queue_t *q)
{
	if (lower != NULL)
		qenable(RD(lower));
	return (0);
}

static int
fanlwsrv(queue_t *q)
{
	mblk_t *header;
	int i, idle;

	for (i = idle = 0; idle < UNITS && canputnext(q); i = (i + 1) % UNITS) {
		if (upper(i) == NULL || WR(upper(i))->q_first == NULL) {
			idle++;
			continue;
		}
		idle = 0;
		header = allocb(1, BPRI_MED);
		*header->b_wptr++ = '0' + i;
		linkb(header, getq(WR(upper(i))));
		putnext(q, header);
	}
	return (0);
}

static int
fanlrsrv(queue_t *q)
{
	queue_t *to;
	mblk_t *mp;
	int i;

	VERIFY3P(q->q_ptr, ==, &linked);
	while ((mp = getq(q)) != NULL) {
		if (unanswered != NULL) {
			miocack(linked.l_qtop, unanswered, 0, 0);
			unanswered = NULL;
		} else if (DB_TYPE(mp) == M_HANGUP) {
			for (i = 0; i < UNITS; i++)
				if (upper(i) != NULL)
					(void)putnextctl(upper(i), M_HANGUP);
		} else if (DB_TYPE(mp) == M_DATA && (to = upper(*mp->b_rptr - '0')) != NULL) {
			if (!canputnext(to))
				return (putbq(q, mp));
			*mp->b_rptr++ = '-';
			putnext(to, mp);
			continue;
		}
		freemsg(mp);
	}
	return (0);
}

static int
fanattach(dev_info_t *dip, ddi_attach_cmd_t cmd)
{
	device = dip;
	if (cmd != DDI_ATTACH ||
	    ddi_create_minor_node(dip, "fan", S_IFCHR, 0, DDI_PSEUDO, CLONE_DEV) != DDI_SUCCESS)
		return (DDI_FAILURE);
	return (ddi_create_minor_node(dip, "fan3", S_IFCHR, 3, DDI_PSEUDO, 0));
}

static int
fandetach(dev_info_t *dip, ddi_detach_cmd_t cmd)
{
	ddi_remove_minor_node(dip, NULL);
	return (DDI_SUCCESS);
}

static struct module_info minfo = { 6, "fan", 0, INFPSZ, 256, 64 };
static struct qinit urinit = { fanurput, fanursrv, fanopen, fanclose, NULL, &minfo };
static struct qinit uwinit = { fanuwput, nulldev, NULL, NULL, NULL, &minfo };
static struct qinit lrinit = { putq, fanlrsrv, NULL, NULL, NULL, &minfo };
static struct qinit lwinit = { NULL, fanlwsrv, NULL, NULL, NULL, &minfo };
static struct streamtab info = { &urinit, &uwinit, &lrinit, &lwinit };

DDI_DEFINE_STREAM_OPS(ops, nulldev, nulldev, fanattach, fandetach, nodev, ddi_no_info,
    D_MP | D_MTPERMOD, &info, ddi_quiesce_not_needed);

static struct modldrv driver = { &mod_driverops, "fan-in driver", &ops };
static struct modlinkage linkage = { MODREV_1, { &driver, NULL } };

int
_init(void)
{
	(void)ddi_soft_state_init(&units, sizeof (struct unit), UNITS);
	return (mod_install(&linkage));
}

int
_fini(void)
{
	int error = mod_remove(&linkage);

	if (error == 0)
		ddi_soft_state_fini(&units);
	return (error);
}
