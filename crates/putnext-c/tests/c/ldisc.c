/* A small line discipline: erase, kill, echo, interrupt, CR and NL mapping, and stopped output. */
#include <sys/param.h>
#include <sys/termio.h>
#include <sys/stream.h>
#include <sys/strsun.h>
#include <sys/stropts.h>
#include <sys/strtty.h>
#include <sys/signal.h>
#include <sys/sunddi.h>
#include <sys/ddi.h>

struct line {
	struct termios modes;
	mblk_t *text;
	int stopped;
};

static int
ldopen(queue_t *q, dev_t *devp, int oflag, int sflag, cred_t *cr)
{
	struct line *line;
	struct termios *defaults;
	struct stroptions *options;
	mblk_t *mp;
	int size;

	if (q->q_ptr != NULL)
		return (0);
	if (ddi_getlongprop(DDI_DEV_T_ANY, ddi_root_node(), DDI_PROP_NOTPROM, "ttymodes",
	    (caddr_t)&defaults, &size) != DDI_PROP_SUCCESS || size != sizeof (*defaults))
		return (ENXIO);
	q->q_ptr = WR(q)->q_ptr = line = kmem_zalloc(sizeof (*line), KM_SLEEP);
	line->modes = *defaults;
	kmem_free(defaults, size);
	qprocson(q);

	mp = allocb_wait(sizeof (*options), BPRI_MED, STR_NOSIG, NULL);
	DB_TYPE(mp) = M_SETOPTS;
	options = (struct stroptions *)mp->b_wptr;
	mp->b_wptr += sizeof (*options);
	options->so_flags = SO_READOPT | SO_HIWAT | SO_LOWAT | SO_ISTTY;
	options->so_readopt = RMSGN;
	options->so_hiwat = 1024;
	options->so_lowat = 200;
	putnext(q, mp);

	mp = mkiocb(MC_CANONQUERY);
	DB_TYPE(mp) = M_CTL;
	putnext(WR(q), mp);
	return (0);
}

static int
ldclose(queue_t *q, int flag, cred_t *cr)
{
	struct line *line = q->q_ptr;

	qprocsoff(q);
	if (line->stopped)
		(void)putnextctl(WR(q), M_START);
	freemsg(line->text);
	kmem_free(line, sizeof (*line));
	q->q_ptr = WR(q)->q_ptr = NULL;
	return (0);
}

static void
echo(queue_t *q, const char *text, size_t size)
{
	struct line *line = q->q_ptr;
	mblk_t *mp;

	if ((line->modes.c_lflag & ECHO) && (mp = allocb(size, BPRI_HI)) != NULL) {
		bcopy(text, mp->b_wptr, size);
		mp->b_wptr += size;
		put(WR(q), mp);
	}
}

static void
input(queue_t *q, char c)
{
	struct line *line = q->q_ptr;
	cc_t *cc = line->modes.c_cc;

	if (c == '\r' && (line->modes.c_iflag & ICRNL))
		c = '\n';
	if (line->text == NULL && (line->text = allocb(MAX_CANON, BPRI_MED)) == NULL)
		return;
	if (c == cc[VSTOP] || c == cc[VSTART]) {
		line->stopped = c == cc[VSTOP];
		(void)putnextctl(WR(q), line->stopped ? M_STOP : M_START);
	} else if (c == cc[VINTR] || c == cc[VKILL]) {
		line->text->b_wptr = line->text->b_rptr = DB_BASE(line->text);
		if (c == cc[VINTR])
			(void)putnextctl1(q, M_PCSIG, SIGINT);
	} else if (c == cc[VERASE]) {
		if (adjmsg(line->text, -1))
			echo(q, "\b \b", 3);
	} else if (MBLKTAIL(line->text) > 1 || c == '\n') {
		*line->text->b_wptr++ = c;
		echo(q, &c, 1);
		if (c == '\n') {
			putnext(q, line->text);
			line->text = NULL;
		}
	}
}

static int
ldrput(queue_t *q, mblk_t *mp)
{
	struct line *line = q->q_ptr;
	mblk_t *bp;

	if (DB_TYPE(mp) != M_DATA || !(line->modes.c_lflag & ICANON)) {
		putnext(q, mp);
		return (0);
	}
	for (bp = mp; bp != NULL; bp = bp->b_cont)
		while (bp->b_rptr < bp->b_wptr)
			input(q, *bp->b_rptr++);
	(void)drv_setparm(SYSRAWC, 1);
	freemsg(mp);
	return (0);
}

static int
ldwput(queue_t *q, mblk_t *mp)
{
	struct line *line = q->q_ptr;
	struct iocblk *ioc = (struct iocblk *)mp->b_rptr;
	mblk_t *bp, *out;
	int error;

	if (DB_TYPE(mp) == M_IOCTL && ioc->ioc_cmd == TCSETS) {
		if ((error = miocpullup(mp, sizeof (struct termios))) != 0) {
			miocnak(q, mp, 0, error);
			return (0);
		}
		line->modes = *(struct termios *)mp->b_cont->b_rptr;
		miocack(q, mp, 0, 0);
	} else if (DB_TYPE(mp) == M_IOCTL && ioc->ioc_cmd == TCGETS) {
		bp = allocb(sizeof (struct termios), BPRI_MED);
		*(struct termios *)bp->b_wptr = line->modes;
		mioc2ack(mp, bp, sizeof (struct termios), 0);
		qreply(q, mp);
	} else if (DB_TYPE(mp) == M_DATA && (out = allocb(2 * msgdsize(mp), BPRI_MED)) != NULL) {
		for (bp = mp; bp != NULL; bp = bp->b_cont) {
			for (; bp->b_rptr < bp->b_wptr; *out->b_wptr++ = *bp->b_rptr++)
				if (*bp->b_rptr == '\n' && (line->modes.c_oflag & ONLCR))
					*out->b_wptr++ = '\r';
		}
		freemsg(mp);
		putnext(q, out);
	} else {
		putnext(q, mp);
	}
	return (0);
}

static struct module_info minfo = { 2, "ldisc", 0, INFPSZ, 512, 200 };
static struct qinit rinit = { ldrput, NULL, ldopen, ldclose, NULL, &minfo };
static struct qinit winit = { ldwput, NULL, ldopen, ldclose, NULL, &minfo };
static struct streamtab info = { &rinit, &winit };

#define NAME "ldisc"
#define FLAGS (D_MP | D_MTQPAIR | _D_SINGLE_INSTANCE)
#include "module.h"
