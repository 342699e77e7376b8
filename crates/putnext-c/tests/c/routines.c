/* Checks each routine against its rule. */
#include <sys/byteorder.h>
#include <sys/crc32.h>
#include <sys/ddi.h>
#include <sys/kstat.h>
#include <sys/policy.h>
#include <sys/strlog.h>
#include <sys/strsubr.h>
#include <sys/sunddi.h>
#include <sys/vtrace.h>

#define NAME "routines"
#include "script.h"

static int released, fired;

static void
count(void *counter)
{
	atomic_inc_uint(counter);
}

static mblk_t *
typed(const char *string, int type, int band)
{
	mblk_t *mp = text(string);

	DB_TYPE(mp) = type;
	mp->b_band = band;
	return (mp);
}

/* Q4-Q13 */
static const char *
messages(queue_t *q)
{
	mblk_t *mp = allocb(100, BPRI_LO), *bp, *copy;

	CHECK(mp->b_rptr == DB_BASE(mp) && MBLKL(mp) == 0 && MBLKSIZE(mp) >= 100);
	CHECK(IS_P2ALIGNED(mp->b_rptr, 8) && DB_TYPE(mp) == M_DATA && DB_REF(mp) == 1);
	CHECK(testb(100, BPRI_LO) && !testb(-1, BPRI_LO) && allocb(-1, BPRI_LO) == NULL);
	CHECK(datamsg(M_PCPROTO) && datamsg(M_DELAY) && !datamsg(M_CTL) && msgdsize(NULL) == 0);
	freeb(mp);
	freemsg(NULL);

	mp = typed("ctl", M_PROTO, 3);
	linkb(mp, text("ab"));
	linkb(mp, bp = text("cde"));
	CHECK(msgdsize(mp) == 5 && msgsize(mp) == 8 && xmsgsize(mp) == 3);
	CHECK(!pullupmsg(mp, 4) && !adjmsg(mp, 4) && msgpullup(mp, 4) == NULL);
	copy = dupmsg(mp);
	CHECK(DB_REF(bp) == 2 && copy->b_rptr == mp->b_rptr && copy->b_band == 3);
	freemsg(copy);
	copy = copymsg(mp);
	CHECK(DB_REF(bp) == 1 && DB_TYPE(copy) == M_PROTO && holds(copy->b_cont->b_cont, "cde"));
	CHECK(rmvb(copy, bp) == (mblk_t *)-1 && rmvb(mp, bp) == mp && msgdsize(mp) == 2);
	freemsg(mp);
	freeb(bp);

	mp = unlinkb(copy);
	bp = allocb_tmpl(1, copy);
	CHECK(DB_TYPE(bp) == M_PROTO);
	freeb(bp);
	freeb(copy);
	copy = msgpullup(mp, 3);
	CHECK(holds(copy, "abc") && holds(copy->b_cont, "de") && holds(mp, "ab"));
	freemsg(copy);
	mp->b_next = mp;
	CHECK(pullupmsg(mp, -1) && holds(mp, "abcde") && mp->b_cont == NULL && mp->b_next == mp);
	CHECK(adjmsg(mp, 1) && adjmsg(mp, -2) && holds(mp, "bc"));
	copy = copyb(mp);
	CHECK(MBLKHEAD(copy) == MBLKHEAD(mp) && copy->b_next == NULL);
	bp = dupb(copy);
	freeb(copy);
	CHECK(holds(bp, "bc") && DB_REF(bp) == 1);
	freeb(bp);
	freeb(mp);
	return ("ok");
}

/* Q5 */
static const char *
buffers(queue_t *q)
{
	static unsigned char buffer[8] = "lent";
	frtn_t release = { count, (caddr_t)&released };
	mblk_t *mp, *twin;

	mp = desballoc(buffer, sizeof (buffer), BPRI_LO, &release);
	CHECK(mp->b_wptr == buffer && DB_LIM(mp) == buffer + sizeof (buffer));
	twin = dupb(mp);
	freeb(mp);
	CHECK(DB_REF(twin) == 1 && released == 0);
	freeb(twin);

	mp = esballoc(buffer, sizeof (buffer), BPRI_LO, &release);
	mp->b_wptr += 4;
	putnext(q, mp);
	return ("ok");
}

static const char *
was_released(queue_t *q)
{
	CHECK(atomic_add_int_nv((uint_t *)&released, 0) == 2);
	return ("ok");
}

/* Q19-Q37 */
static const char *
queues(queue_t *q)
{
	mblk_t *low = typed("low", M_DATA, 0), *high = typed("high", M_DATA, 2), *mp;
	size_t size;
	uint_t flags;

	CHECK(served == 0 && q->q_flag == (QUSE | QWANTR) && RD(q)->q_flag & QREADR);
	CHECK(WR(RD(q)) == q && OTHERQ(q) == RD(q) && q->q_hiwat == 100 && q->q_maxpsz == INFPSZ);
	noenable(q);
	CHECK(!canenable(q) && putq(q, low) && putq(q, high) && !(q->q_flag & QENAB));
	CHECK(q->q_first == high && q->q_last == low && q->q_count == 3 && qsize(q) == 2);
	CHECK(strqget(q, QCOUNT, 2, &size) == 0 && size == 4);
	CHECK(strqget(q, QFIRST, 2, &mp) == 0 && mp == high);
	CHECK(strqset(q, QCOUNT, 0, 0) == EPERM && strqset(q, QMAXPSZ, 1, 0) == EINVAL);
	CHECK(strqget(q, QBAD, 0, &size) == EINVAL);

	mp = text("first");
	freezestr(q);
	CHECK(!insq(q, high, mp) && insq(q, low, mp) && high->b_next == mp);
	rmvq(q, low);
	unfreezestr(q);
	CHECK(q->q_last == mp && putbq(q, low) && high->b_next == low && getq(q) == high);
	CHECK(!(q->q_flag & QWANTR));

	CHECK(strqset(q, QHIWAT, 2, 4) == 0 && putq(q, high) && !bcanput(q, 2) && canput(q));
	CHECK(strqget(q, QFLAG, 2, &flags) == 0 && flags == (QB_FULL | QB_WANTW));
	flushband(q, 2, FLUSHALL);
	q->q_hiwat = 9;
	CHECK(putq(q, typed("x", M_CTL, 0)) && q->q_flag & QFULL && !canput(q) && q->q_flag & QWANTW);
	linkb(low, text("linked while queued"));
	flushq(q, FLUSHDATA);
	CHECK(qsize(q) == 1);
	flushq(q, FLUSHALL);
	CHECK(q->q_first == NULL && q->q_count == 0 && getq(q) == NULL && q->q_flag & QWANTR);
	enableok(q);
	qenable(q);
	CHECK(q->q_flag & QENAB && served == 0);
	return ("ok");
}

static const char *
was_served(queue_t *q)
{
	CHECK(served == 1 && !(q->q_flag & QENAB));
	return ("ok");
}

/* The head holds "one" and "two", and the stage below is the driver. */
static const char *
neighbours(queue_t *q)
{
	queue_t *head = RD(q)->q_next, *driver = q;
	mblk_t *mp = head->q_first;

	while (SAMESTR(driver))
		driver = driver->q_next;
	CHECK(strcmp(Q2NAME(driver), "wire") == 0 && driver->q_next == NULL && backq(driver) == q);
	CHECK(head->q_next == NULL && backq(q) == WR(head) && backq(WR(head)) == NULL);
	CHECK(head->q_count == 6 && holds(mp, "one") && holds(mp->b_next, "two"));
	freezestr(head);
	rmvq(head, mp);
	*mp->b_rptr = 'O';
	CHECK(insq(head, NULL, mp));
	putnext(RD(q), text("thawed"));
	CHECK(head->q_last == mp);
	unfreezestr(head);

	mutex_enter(QLOCK(driver));
	driver->q_flag |= QWANTW;
	mutex_exit(QLOCK(driver));
	q->q_maxpsz = 10;
	return ("ok");
}

/* Q14, Q18 */
static const char *
controls(queue_t *q)
{
	CHECK(!putnextctl(q, M_DATA) && !putnextctl1(q, M_PCPROTO, 0) && !putctl(q, M_PROTO));
	CHECK(putctl(q, M_BREAK) && putnextctl1(q, M_DELAY, 7) && putctl1(q->q_next, M_CTL, 8));
	merror(RD(q), NULL, EPROTO);
	return ("ok");
}

/* Q56-Q58 */
static const char *
callbacks(queue_t *q)
{
	int old_style = (int)(uintptr_t)timeout(count, &fired, 50);

	CHECK(old_style != 0 && untimeout((timeout_id_t)(uintptr_t)old_style) == 50);
	CHECK(untimeout((timeout_id_t)(uintptr_t)old_style) == -1 && drv_usectohz(1) == 1);
	unbufcall(bufcall(1, BPRI_LO, count, &fired));
	CHECK(timeout(count, &fired, 1) && esbbcall(BPRI_LO, count, &fired) && fired == 0);
	return ("ok");
}

static const char *
have_fired(queue_t *q)
{
	CHECK(fired == 2);
	return ("ok");
}

static void
wake_late(void *q)
{
	putnext(q, text("late"));
}

/* Starts a timeout that is to outlive this instance, for the stream of the one before. */
static const char *
outlive(queue_t *q)
{
	static queue_t *first;

	if (first == NULL)
		first = RD(q);
	else
		(void)timeout(wake_late, first, 1);
	return ("ok");
}

static const char *
checksum(queue_t *q __unused)
{
	static const uint32_t given[256] = { CRC32_TABLE };
	uint32_t made[256], crc;

	CRC32_INIT(made, CRC32_POLY);
	CRC32(crc, "123456789", 9, -1U, given);
	CHECK(~crc == 0xcbf43926 && bcmp(given, made, sizeof (made)) == 0);
	return ("ok");
}

static const char *
kernel(queue_t *q)
{
	static krwlock_t rw;
	static kmutex_t lock;
	kstat_t *ks = kstat_create(NAME, 0, "stats", "net", KSTAT_TYPE_NAMED, 2, 0);
	kmem_cache_t *cache = kmem_cache_create(NAME, 8, 0, NULL, NULL, NULL, NULL, NULL, 0);
	long *word = kmem_cache_alloc(cache, KM_NOSLEEP);
	struct timeval before, after;
	struct modinfo about;
	timestruc_t now;
	clock_t lbolt;
	char name[4];

	kstat_named_init(KSTAT_NAMED_PTR(ks) + 1, "drops", KSTAT_DATA_UINT32);
	kstat_install(ks);
	CHECK(KSTAT_NAMED_PTR(ks)[1].value.ui32 == 0 && *word == 0);
	kstat_delete(ks);
	kmem_cache_free(cache, word);
	kmem_cache_destroy(cache);

	CHECK(mutex_tryenter(&lock) && MUTEX_HELD(&lock) && !mutex_tryenter(&lock));
	mutex_exit(&lock);
	rw_init(&rw, NULL, RW_DRIVER, NULL);
	rw_enter(&rw, RW_READER);
	CHECK(!mutex_owned(&lock) && RW_READ_HELD(&rw) && !rw_tryenter(&rw, RW_WRITER));
	CHECK(rw_tryupgrade(&rw) && RW_WRITE_HELD(&rw));
	rw_downgrade(&rw);
	rw_exit(&rw);
	CHECK(!RW_LOCK_HELD(&rw));
	rw_destroy(&rw);

	bzero(&now, sizeof (now));
	gethrestime(&now);
	CHECK(now.tv_sec == ddi_get_time());
	uniqtime(&before);
	uniqtime(&after);
	CHECK(timercmp(&before, &after, <) && before.tv_sec > 1000000000 && gethrtime() > 0);
	TICK_TO_TIMEVAL(250, &after);
	CHECK(after.tv_sec == 2 && TIMEVAL_TO_TICK(&after) == 250);
	CHECK(drv_getparm(LBOLT, &lbolt) == 0 && lbolt == ddi_get_lbolt());
	CHECK(strlcpy(name, "long name", sizeof (name)) == 9 && strcmp(name, "lon") == 0);
	CHECK(ntohs(BE_16(0x1234)) == 0x1234 && secpolicy_net_config(CRED(), B_FALSE) == 0);
	CHECK(_info(&about) && strcmp(about.mi_msinfo[0].msi_linkinfo, "the routines module") == 0);
	splx(splstr());
	splx(splhigh());
	TRACE_1(TR_FAC_NONE, TR_NONE, "%p", q);
	CHECK(strlog(7, 1, 0, SL_TRACE, "%s %d", "traced", 42));
	return ("ok");
}

static const struct step *
steps(void)
{
	static const struct step all[] = {
		{ "messages", messages }, { "buffers", buffers }, { "was_released", was_released },
		{ "queues", queues }, { "was_served", was_served }, { "neighbours", neighbours },
		{ "controls", controls }, { "callbacks", callbacks }, { "have_fired", have_fired },
		{ "outlive", outlive }, { "kernel", kernel }, { "checksum", checksum }, { NULL }
	};

	return (all);
}
