/* One mistake for each step. */
#define NAME "faulty"
#include "script.h"

static const char *
overrun(queue_t *q)
{
	mblk_t *mp = text("data");

	mp->b_wptr = DB_LIM(mp) + 1;
	putnext(q, mp);
	return ("ok");
}

static const char *
crossed(queue_t *q)
{
	mblk_t *mp = text("data");

	linkb(mp, text("more"));
	mp->b_cont->b_rptr += 5;
	(void)putq(q, mp);
	return ("ok");
}

static const char *
leak(queue_t *q)
{
	static mblk_t *volatile kept[2];

	kept[0] = text("one");
	kept[1] = dupb(kept[0]);
	return ("ok");
}

/* As leak, but valgrind can tell too. */
static const char *
lose(queue_t *q)
{
	int i;

	for (i = 0; i < 8; i++)
		(void)text("lost");
	return ("ok");
}

static const char *
twice(queue_t *q)
{
	mblk_t *mp = text("data");

	freemsg(mp);
	freemsg(text("another"));
	freemsg(mp);
	return ("ok");
}

static const char *
passed(queue_t *q)
{
	mblk_t *mp = text("data");

	putnext(q, mp);
	freeb(mp);
	return ("ok");
}

static const char *
stranger(queue_t *q)
{
	mblk_t *mp = text("data");

	rmvq(q, mp);
	freemsg(mp);
	return ("ok");
}

static const char *
refreeze(queue_t *q)
{
	freezestr(q);
	freezestr(q);
	return ("ok");
}

static const char *
no_outer(queue_t *q)
{
	qwriter(q, text("data"), putnext, PERIM_OUTER);
	return ("ok");
}

static const char *
complain(queue_t *q)
{
	cmn_err(CE_WARN, "!%d \033[2J", 42);
	printf("plain\n");
	return ("ok");
}

static const char *
halt(queue_t *q)
{
	panic("state %d", 9);
}

static const struct step *
steps(void)
{
	static const struct step all[] = {
		{ "overrun", overrun }, { "crossed", crossed }, { "leak", leak }, { "twice", twice },
		{ "passed", passed }, { "stranger", stranger }, { "refreeze", refreeze },
		{ "no_outer", no_outer }, { "complain", complain }, { "lose", lose },
		{ "halt", halt }, { NULL }
	};

	return (all);
}
