/* Three modules that each look at one byte of what is written, as the Rust ones in hop.rs do. */
#include <sys/modctl.h>
#include <sys/stream.h>

static int
lookopen(queue_t *q, dev_t *devp, int oflag, int sflag, cred_t *cr)
{
	WR(q)->q_ptr = kmem_zalloc(sizeof (uint64_t), KM_SLEEP);
	qprocson(q);
	return (0);
}

static int
lookclose(queue_t *q, int flag, cred_t *cr)
{
	qprocsoff(q);
	VERIFY(*(uint64_t *)WR(q)->q_ptr > 0);
	kmem_free(WR(q)->q_ptr, sizeof (uint64_t));
	return (0);
}

static struct module_info minfo = { 0, "look", 0, INFPSZ, STRHIGH, STRLOW };
static struct qinit rinit = { (int (*)())putnext, NULL, lookopen, lookclose, NULL, &minfo };

#define LOOKER(n) \
	static void \
	wput##n(queue_t *q, mblk_t *mp) \
	{ \
		*(uint64_t *)q->q_ptr += mp->b_rptr[n]; \
		putnext(q, mp); \
	} \
	static struct qinit winit##n = { (int (*)())wput##n, NULL, NULL, NULL, NULL, &minfo }; \
	static struct streamtab info##n = { &rinit, &winit##n }; \
	static struct fmodsw fsw##n = { "look" #n, &info##n, D_MP | D_MTQPAIR }; \
	static struct modlstrmod module##n = { &mod_strmodops, "looks at a byte", &fsw##n };

LOOKER(0)
LOOKER(1)
LOOKER(2)

/* A fourth does nothing, as nullmod does. */
static int
passopen(queue_t *q, dev_t *devp, int oflag, int sflag, cred_t *cr)
{
	qprocson(q);
	return (0);
}

static int
passclose(queue_t *q, int flag, cred_t *cr)
{
	qprocsoff(q);
	return (0);
}

static struct qinit passinit = { (int (*)())putnext, NULL, passopen, passclose, NULL, &minfo };
static struct streamtab passinfo = { &passinit, &passinit };
static struct fmodsw passfsw = { "pass", &passinfo, D_MP | D_MTQPAIR };
static struct modlstrmod pass = { &mod_strmodops, "passes all on", &passfsw };

static struct modlinkage linkage = { MODREV_1, { &module0, &module1, &module2, &pass, NULL } };

int
_init(void)
{
	return (mod_install(&linkage));
}
