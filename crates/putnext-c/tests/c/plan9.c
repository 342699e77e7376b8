/* Checks qio.h, in one file with STREAMS. */
#include <pthread.h>
#include <qio.h>

#define NAME "plan9"
#include "script.h"

static int kicks;

static void
kick(void *arg)
{
	++*(int *)arg;
}

static Block *
block(const char *string, Block *next)
{
	Block *b = allocb(strlen(string));

	memmove(b->wp, string, strlen(string));
	b->wp += strlen(string);
	b->next = next;
	return (b);
}

/* Frees the block too. */
static int
is(Block *b, const char *string)
{
	int same = b->next == nil && BLEN(b) == strlen(string) && memcmp(b->rp, string, BLEN(b)) == 0;

	freeb(b);
	return (same);
}

/* P27-P32 */
static const char *
blocks(queue_t *unused)
{
	Block *b = iallocb(10);
	uchar bytes[4];

	CHECK(BLEN(b) == 0 && b->lim - b->wp >= 10 && b->rp - b->base == 64);
	CHECK(padblock(b, 2) == b && BLEN(b) == 2);
	b->next = block("tail", nil);
	b = padblock(padblock(b, 100), -5000);
	CHECK(BLEN(b) == 102 && b->lim - b->wp >= 5000 && blocklen(b) == 106);
	CHECK(blockalloclen(b) > 5000 && blockalloclen(b = packblock(b)) < 1000);
	CHECK(pullblock(&b, 103) == 103 && is(b, "ail"));

	b = block("ab", block("cd", block("", nil)));
	CHECK(readblist(b, bytes, 4, 1) == 3 && memcmp(bytes, "bcd", 3) == 0);
	CHECK(is(copyblock(b, 3), "abc") && (b = pullupblock(b, 3)) != nil && BLEN(b) >= 3);
	CHECK(is(concatblock(b), "abcd") && pullupblock(block("ab", nil), 3) == nil);
	CHECK(is(concatblock(trimblock(block("ab", block("cd", nil)), 1, 2)), "bc"));
	CHECK(is(adjustblock(block("abc", nil), 2), "ab") && adjustblock(block("", nil), -1) == nil);
	freeblist(block("a", block("b", nil)));
	return ("ok");
}

/* P1-P21 */
static const char *
queues(queue_t *unused)
{
	Queue *q = qopen(8, 0, kick, &kicks);
	char bytes[8];

	CHECK(qwrite(q, "abcd", 4) == 4);
	CHECK(kicks == 1);
	CHECK(qbwrite(q, block("ef", nil)) == 2);
	CHECK(qlen(q) == 6 && qwindow(q) == 2 && qcanread(q) && is(qcopy(q, 3, 2), "cde"));
	CHECK(qproduce(q, "gh", 2) == 2 && qfull(q) && qpass(q, block("no", nil)) == -1);
	CHECK(qpassnolim(q, block("i", block("j", nil))) == 2 && qiwrite(q, "k", 1) == 1);
	CHECK(qread(q, bytes, 3) == 3 && is(qbread(q, 8), "d") && qconsume(q, bytes, 8) == 2);
	CHECK(is(qget(q), "gh") && qdiscard(q, 2) == 2 && qlen(q) == 1);
	qsetlimit(q, 1);
	qnoblock(q, 1);
	CHECK(qwrite(q, "lost", 4) == 4 && qlen(q) == 1);
	qflush(q);
	CHECK(qget(q) == nil && qconsume(q, bytes, 8) == -1);
	qfree(q);

	q = qopen(8, 1, nil, nil);
	CHECK(qwrite(q, "abcd", 4) == 4 && is(qbread(q, 1), "a") && qlen(q) == 0);
	qfree(q);
	qclose(nil);
	return ("ok");
}

/* P22-P26 */
static const char *
errors(queue_t *unused)
{
	Queue *q = qopen(8, 0, nil, nil);
	volatile int ends = 0, unwound = 0;
	char byte;

	qhangup(q, "cable cut");
	CHECK(qisclosed(q) && qwrite(q, "a", 1) == -1 && strcmp(qerrstr(), "cable cut") == 0);
	if (!waserror()) {
		if (waserror()) {
			unwound = 1;
			nexterror();
		}
		while (qread(q, &byte, 1) == 0)
			ends++;
		return ("qread returned");
	}
	CHECK(ends == 3 && unwound);
	qreopen(q);
	if (waserror())
		return ("a reopened queue raised an error");
	CHECK(qwrite(q, "a", 1) == 1);
	poperror();
	qclose(q);
	CHECK(qlen(q) == 0 && qbwrite(q, block("a", nil)) == -1 && strcmp(qerrstr(), Ehungup) == 0);
	qfree(q);
	return ("ok");
}

static void *
produce(void *q)
{
	int i;

	for (i = 0; i < 200; i++)
		(void)qwrite(q, &i, sizeof (i));
	qhangup(q, nil);
	return (nil);
}

static const char *
threads(queue_t *unused)
{
	Queue *q = qopen(16, 0, nil, nil);
	pthread_t producer;
	int next = 0, got;

	CHECK(pthread_create(&producer, nil, produce, q) == 0);
	while (qread(q, &got, sizeof (got)) > 0)
		CHECK(got == next++ && qlen(q) <= 20);
	CHECK(pthread_join(producer, nil) == 0 && next == 200);
	qfree(q);
	return ("ok");
}

static const struct step *
steps(void)
{
	static const struct step all[] = {
		{ "blocks", blocks }, { "queues", queues }, { "errors", errors }, { "threads", threads },
		{ NULL }
	};

	return (all);
}
