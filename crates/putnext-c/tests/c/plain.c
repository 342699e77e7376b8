/* A System V module: a streamtab and nothing else. It never looks at flow control. */
#include <sys/stream.h>

/* The C library has a function of this name too. */
int
rand()
{
	return ('!');
}

static int
plainput(queue_t *q, mblk_t *mp)
{
	char *literal = "?";

	*(volatile char *)literal = rand();
	if (mp->b_datap->db_type == M_DATA && mp->b_wptr < mp->b_datap->db_lim)
		*mp->b_wptr++ = *(volatile char *)literal;
	return (putq(q, mp));
}

static int
plainsrv(queue_t *q)
{
	mblk_t *mp;

	while ((mp = getq(q)) != NULL)
		(*q->q_next->q_qinfo->qi_putp)(q->q_next, mp);
	return (0);
}

static struct module_info minfo = { 1, "plain", 0, INFPSZ, STRHIGH, STRLOW };
static struct qinit rinit = { putq, plainsrv, nulldev, nulldev, NULL, &minfo };
static struct qinit winit = { plainput, plainsrv, NULL, NULL, NULL, &minfo };
struct streamtab plaininfo = { &rinit, &winit };
