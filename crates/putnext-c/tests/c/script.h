/*
 * A module that runs the step of `steps' named by each message written, and answers "ok", or with
 * the check that failed. Messages from below, and those that name no step, are passed on.
 */
#include <sys/stream.h>
#include <sys/strsun.h>

#define CHECK(test) if (!(test)) return (#test)

struct step {
	const char *name;
	const char *(*run)(queue_t *);
};

static const struct step *steps(void);
static int served;

static mblk_t *
text(const char *string)
{
	mblk_t *mp = allocb(strlen(string), BPRI_MED);

	bcopy(string, mp->b_wptr, strlen(string));
	mp->b_wptr += strlen(string);
	return (mp);
}

static int
holds(mblk_t *bp, const char *string)
{
	return (MBLKL(bp) == strlen(string) && bcmp(bp->b_rptr, string, MBLKL(bp)) == 0);
}

static int
scriptwput(queue_t *q, mblk_t *mp)
{
	const struct step *step;

	for (step = steps(); step->name != NULL; step++) {
		if (DB_TYPE(mp) == M_DATA && holds(mp, step->name)) {
			freemsg(mp);
			qreply(q, text(step->run(q)));
			return (0);
		}
	}
	putnext(q, mp);
	return (0);
}

static int
scriptwsrv(queue_t *q)
{
	served++;
	return (0);
}

static int
scriptopen(queue_t *q, dev_t *devp, int oflag, int sflag, cred_t *cr)
{
	qprocson(q);
	return (0);
}

static struct module_info minfo = { 7, NAME, 0, INFPSZ, 100, 20 };
static struct qinit rinit = { (int (*)())putnext, NULL, scriptopen, nulldev, NULL, &minfo };
static struct qinit winit = { scriptwput, scriptwsrv, NULL, NULL, NULL, &minfo };
static struct streamtab info = { &rinit, &winit };

#define FLAGS D_MP
#include "module.h"
