/* A multiplexing driver in C, which PUTNEXT_LOAD brings in, and Plan 9's queues. */
#include "check.h"
#include <qio.h>

TEST(a_loaded_driver_opens_by_its_nodes) /* H3, H4, H5 */
{
	struct stat about;

	device("fan", 0);
	CHECK(fstat(device("fan", 0), &about) == 0 && minor(about.st_rdev) == 1);
	CHECK(fstat(open("/dev/streams/fan3", O_RDWR), &about) == 0 && minor(about.st_rdev) == 3);
	CHECK(open("/dev/streams/fan/3", O_RDWR) >= 0);
	FAILS(open("/dev/streams/fan/9", O_RDWR), ENXIO);
}

TEST(a_loaded_driver_takes_links) /* H51, H53, H54 */
{
	int first = device("fan", 0), second = device("fan", 0), ends[2], id;

	OK(pipe(ends));
	CHECK((id = ioctl(second, I_PLINK, ends[0])) > 0);
	FAILS(ioctl(first, I_LINK, device("echo", 0)), EBUSY);
	WRITE(second, "down");
	READS(ends[1], 9, "1down");
	WRITE(ends[1], "0up");
	READS(first, 9, "up");
	OK(ioctl(first, I_PUNLINK, id));
	CHECK(ioctl(first, I_LINK, ends[0]) > 0);
	OK(close(ends[0]) | close(first));
	READS(ends[1], 9, "");
}

TEST(a_program_can_use_qio)
{
	Queue *q = qopen(100, 0, NULL, NULL);

	IS(qwrite(q, "abc", 3), 3);
	IS(qread(q, buffer, 9), 3);
	qfree(q);
}

static int is_done;

/* Blocks this large go to and from the pool that all threads share. */
static void *trade_blocks(void *is_once)
{
	do {
		Block *blocks[4];

		for (int at = 0; at < 4; at++)
			blocks[at] = allocb(40000);
		for (int at = 0; at < 4; at++)
			freeb(blocks[at]);
		sched_yield();
	} while (!is_once && !__atomic_load_n(&is_done, __ATOMIC_RELAXED));
	return NULL;
}

TEST(a_child_keeps_its_driver_and_can_allocate_whatever_other_threads_were_doing)
{
	int fan = device("fan", 0);
	pthread_t trader;
	pid_t child;

	OK(pthread_create(&trader, NULL, trade_blocks, NULL));
	for (int round = 0; round < 20; round++) {
		if ((child = fork()) == 0) {
			trade_blocks(&fan);
			device("fan", 0);
			WRITE(fan, "?");
			READS(fan, 99, "0:0 1:0 .");
			execl("/bin/sh", "sh", "-c", "", NULL);
			_exit(1);
		}
		reap(child);
	}
	__atomic_store_n(&is_done, 1, __ATOMIC_RELAXED);
	OK(pthread_join(trader, NULL));
}
