/*
 * Waits in open for the answer to HELLO, and in close for the answer to BYE or one second.
 * The answer picks what open does next.
 */
#include <sys/stream.h>
#include <sys/strsun.h>
#include <sys/ddi.h>
#include <sys/sunddi.h>

struct shake {
	char answer;
	int waiting;
	kmutex_t lock;
	kcondvar_t answered;
};

static void
say(queue_t *q, const char *format, int value)
{
	mblk_t *mp = allocb(32, BPRI_MED);

	mp->b_wptr += strlen(sprintf((char *)mp->b_wptr, format, value));
	putnext(WR(q), mp);
}

static int
shakeopen(queue_t *q, dev_t *devp, int oflag, int sflag, cred_t *cr)
{
	struct shake *s = kmem_zalloc(sizeof (*s), KM_SLEEP);
	int error = 0;
	clock_t start = ddi_get_lbolt();

	q->q_ptr = s;
	mutex_init(&s->lock, NULL, MUTEX_DRIVER, NULL);
	cv_init(&s->answered, NULL, CV_DRIVER, NULL);
	qprocson(q);
	say(q, "HELLO", 0);
	for (s->waiting = 1; s->waiting && !error; )
		if (!qwait_sig(q))
			error = EINTR;

	switch (s->answer) {
	case 'n':
		error = EACCES;
		break;
	case 'd':
		delay(drv_usectohz(2000000));
		say(q, "slept %d", (int)(ddi_get_lbolt() - start));
		break;
	case 'c':
		mutex_enter(&s->lock);
		say(q, "timed %d", (int)cv_timedwait(&s->answered, &s->lock, ddi_get_lbolt() + hz));
		for (s->waiting = 1; s->waiting; )
			cv_wait(&s->answered, &s->lock);
		mutex_exit(&s->lock);
		break;
	case 's': {
		/* Stubborn: nothing makes it give up. Its state is static, so that none leaks. */
		static struct shake forever;

		kmem_free(s, sizeof (*s));
		q->q_ptr = &forever;
		for (;;)
			qwait(q);
	}
	}
	if (error != 0) {
		qprocsoff(q);
		kmem_free(s, sizeof (*s));
	}
	return (error);
}

static void
give_up(void *arg)
{
	((struct shake *)arg)->waiting = 0;
}

static int
shakeclose(queue_t *q, int flag, cred_t *cr)
{
	struct shake *s = q->q_ptr;
	timeout_id_t id = qtimeout(q, give_up, s, hz);

	ASSERT(ddi_can_receive_sig());
	say(q, "BYE", 0);
	for (s->waiting = 1; s->waiting; )
		qwait(q);
	id = quntimeout(q, id) < 0 ? NULL : id;
	qprocsoff(q);
	say(q, "answered %d", id != NULL);
	cv_destroy(&s->answered);
	mutex_destroy(&s->lock);
	kmem_free(s, sizeof (*s));
	return (0);
}

static int
shakerput(queue_t *q, mblk_t *mp)
{
	struct shake *s = q->q_ptr;

	if (!s->waiting || DB_TYPE(mp) != M_DATA) {
		putnext(q, mp);
		return (0);
	}
	mutex_enter(&s->lock);
	s->answer = *mp->b_rptr;
	s->waiting = 0;
	cv_signal(&s->answered);
	mutex_exit(&s->lock);
	if (s->answer == 's' && MBLKL(mp) > sizeof ("stubborn")) {
		/* It leaves a long answer on its queue, and keeps a twin of it. */
		static mblk_t *volatile twin;

		twin = dupb(mp);
		return (putq(q, mp));
	}
	freemsg(mp);
	return (0);
}

static struct module_info minfo = { 3, "shake", 0, INFPSZ, STRHIGH, STRLOW };
static struct qinit rinit = { shakerput, NULL, shakeopen, shakeclose, NULL, &minfo };
static struct qinit winit = { (int (*)())putnext, NULL, NULL, NULL, NULL, &minfo };
static struct streamtab info = { &rinit, &winit };

#define NAME "shake"
#define FLAGS (D_MP | D_MTQPAIR)
#include "module.h"
