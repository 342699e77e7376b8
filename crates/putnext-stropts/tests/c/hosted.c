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
