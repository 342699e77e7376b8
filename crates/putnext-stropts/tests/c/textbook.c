/* A textbook module, which PUTNEXT_LOAD brings in. */
#include "check.h"

TEST(the_data_part_comes_back_in_capitals)
{
	int fd = device("echo", 0), flags = 0;
	struct strbuf control = ROOM(99), data = ROOM(99);

	OK(ioctl(fd, I_PUSH, "upper"));
	OK(putmsg(fd, NULL, PART("hello"), 0));
	OK(getmsg(fd, &control, &data, &flags));
	IS(control.len, -1);
	HOLDS(data, "HELLO");
}
