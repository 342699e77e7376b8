/* A C module that does what the test asks, and a terminal's memory. */
#include <sys/types.h>
#include <sys/stream.h>
#include <sys/stropts.h>
#include <sys/conf.h>
#include <sys/modctl.h>
#include <sys/ddi.h>
#include <sys/strsun.h>
#include <sys/ioctl.h>
#include "puppet.h"

static struct termios modes;
static int opens, last_link, refuses_links;

static int puppet_open(queue_t *q, dev_t *dev, int flag, int sflag, cred_t *cred)
{
	opens++;
	qprocson(q);
	return 0;
}

static int puppet_close(queue_t *q, int flag, cred_t *cred)
{
	qprocsoff(q);
	return 0;
}

static void send_up(queue_t *q, int type, int flags, const void *bytes, size_t len)
{
	mblk_t *mp = allocb(len, BPRI_MED);

	bcopy(bytes, mp->b_wptr, len);
	mp->b_wptr += len;
	DB_TYPE(mp) = type;
	mp->b_flag = flags;
	qreply(q, mp);
}

static int puppet_wput(queue_t *q, mblk_t *mp)
{
	void *payload = mp->b_cont ? mp->b_cont->b_rptr : NULL;
	struct order *order = payload;
	struct stroptions options = { 0 };
	char digit;

	if (DB_TYPE(mp) == M_READ) {
		digit = '0' + *(ssize_t *)mp->b_rptr;
		freemsg(mp);
		send_up(q, M_DATA, 0, &digit, 1);
		return 0;
	}
	switch (DB_TYPE(mp) == M_IOCTL ? ((struct iocblk *)mp->b_rptr)->ioc_cmd : 0) {
	case RAISE:
		send_up(q, order->type, order->flags, order->bytes, order->len);
		break;
	case SET_OPTIONS:
		options.so_flags = order->flags;
		options.so_readopt = RFLUSHPCPROT;
		send_up(q, M_SETOPTS, 0, &options, sizeof (options));
		break;
	case LEAST_SIZE:
		strqset(q, QMINPSZ, 0, order->len);
		strqset(q, QMAXPSZ, 0, order->len * 2);
		break;
	case IGNORE:
		freemsg(mp);
		return 0;
	case OPENS:
		miocack(q, mp, 0, opens);
		return 0;
	case I_LINK:
	case I_UNLINK:
	case I_PLINK:
	case I_PUNLINK:
		VERIFY(((struct linkblk *)payload)->l_qbot->q_next != NULL);
		last_link = ((struct iocblk *)mp->b_rptr)->ioc_cmd + (((struct linkblk *)payload)->l_index << 16);
		if (refuses_links)
			miocnak(q, mp, 0, EPERM);
		else
			putnext(q, mp);
		return 0;
	case LAST_LINK:
		miocack(q, mp, 0, last_link);
		return 0;
	case REFUSE_LINKS:
		refuses_links = !refuses_links;
		break;
	case TCSETS:
		bcopy(payload, &modes, sizeof (modes));
		miocack(q, mp, 0, modes.c_cc[VMIN] == 3 && (modes.c_cflag & CBAUDEXT) &&
		    (modes.c_cflag & CBAUD) == B57600 - 16 ? 0 : 1);
		return 0;
	case TCSETA:
		miocack(q, mp, 0, ((struct termio *)payload)->c_cc[VMIN] + ((struct termio *)payload)->c_iflag);
		return 0;
	case TIOCSTI:
		miocack(q, mp, 0, *(char *)payload);
		return 0;
	case TIOCNXCL:
		miocack(q, mp, 0, 14);
		return 0;
	case TIOCGETP:
		mioc2ack(mp, allocb(sizeof (struct sgttyb), BPRI_MED), sizeof (struct sgttyb), 0);
		*(struct sgttyb *)mp->b_cont->b_rptr = (struct sgttyb){ .sg_erase = '#', .sg_flags = O_RAW };
		qreply(q, mp);
		return 0;
	case TCGETS:
		mp->b_cont = allocb(sizeof (modes), BPRI_MED);
		bcopy(&modes, mp->b_cont->b_wptr, sizeof (modes));
		mp->b_cont->b_wptr += sizeof (modes);
		miocack(q, mp, sizeof (modes), 0);
		return 0;
	default:
		putnext(q, mp);
		return 0;
	}
	miocack(q, mp, 0, 0);
	return 0;
}

static int puppet_rput(queue_t *q, mblk_t *mp)
{
	putnext(q, mp);
	return 0;
}

static struct module_info info = { 1, "puppet", 0, INFPSZ, 512, 128 };
static struct qinit rinit = { puppet_rput, NULL, puppet_open, puppet_close, NULL, &info };
static struct qinit winit = { puppet_wput, NULL, NULL, NULL, NULL, &info };
static struct streamtab table = { &rinit, &winit };
static struct fmodsw fsw = { "puppet", &table, D_MP | D_MTQPAIR };
static struct modlstrmod strmod = { &mod_strmodops, "puppet", &fsw };
static struct modlinkage linkage = { MODREV_1, { &strmod, NULL } };

int _init(void) { return mod_install(&linkage); }
int _fini(void) { return mod_remove(&linkage); }
