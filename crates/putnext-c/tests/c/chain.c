/*
 * Passes data on from its put procedures, and adds one to its second byte. If that equals the first,
 * the third says what else to do: `h' assigns a water mark, and `w' spoils the message.
 */
#include <sys/stream.h>
#include <sys/strsun.h>

static int
chainput(queue_t *q, mblk_t *mp)
{
	/* It must not be entered while it is running. */
	VERIFY(RD(q)->q_ptr == NULL);
	RD(q)->q_ptr = q;
	if (DB_TYPE(mp) == M_DATA && ++mp->b_rptr[1] == mp->b_rptr[0]) {
		if (mp->b_rptr[2] == 'h')
			OTHERQ(q)->q_hiwat = 7777;
		if (mp->b_rptr[2] == 'w')
			mp->b_wptr = DB_LIM(mp) + 1;
	}
	putnext(q, mp);
	RD(q)->q_ptr = NULL;
	return (0);
}

static struct module_info minfo = { 9, "chain", 0, INFPSZ, 512, 128 };
static struct qinit init = { chainput, NULL, NULL, NULL, NULL, &minfo };
static struct streamtab info = { &init, &init };

#define NAME "chain"
#define FLAGS (D_MP | D_MTQPAIR)
#include "module.h"
