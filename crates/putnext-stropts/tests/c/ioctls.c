/* The table of H39, and ioctls that travel. */
#include "check.h"
#include <sys/stream.h>

/* The name is the program's to use. */
#define STR(text) #text

TEST(modules_are_pushed_listed_and_popped)
{
	int fd = device("echo", 0);
	struct str_mlist names[4];
	struct str_list list = { 2, names };

	FAILS(ioctl(fd, I_LOOK, buffer), EINVAL);
	FAILS(ioctl(fd, I_POP, 0), EINVAL);
	FAILS(ioctl(fd, I_PUSH, "nosuch"), EINVAL);
	FAILS(ioctl(fd, I_PUSH, "muchtoolong"), EINVAL);
	FAILS(ioctl(fd, I_FIND, "nosuch"), EINVAL);
	IS(ioctl(fd, I_FIND, "nullmod"), 0);
	OK(ioctl(fd, I_PUSH, "nullmod"));
	OK(ioctl(fd, I_PUSH, "testmod"));
	IS(ioctl(fd, I_FIND, "nullmod"), 1);
	IS(ioctl(fd, I_LIST, NULL), 3);
	OK(ioctl(fd, I_LIST, &list));
	CHECK(list.sl_nmods == 2 && !strcmp(names[0].l_name, "testmod"));
	OK(ioctl(fd, I_POP, 0));
	OK(ioctl(fd, I_LOOK, buffer));
	OK(strcmp(buffer, "nullmod"));
	list.sl_nmods = 4;
	OK(ioctl(fd, I_LIST, &list));
	CHECK(list.sl_nmods == 2 && !strcmp(names[1].l_name, "echo"));
	list.sl_nmods = 0;
	FAILS(ioctl(fd, I_LIST, &list), EINVAL);
}

TEST(input_at_the_head_stays_there_through_a_push)
{
	int fd = device("echo", O_NONBLOCK);

	WRITE(fd, "no newline");
	OK(ioctl(fd, I_PUSH, "lines"));
	READS(fd, 99, "no newline");
}

TEST(an_anchor_needs_privilege_to_pop)
{
	int fd = tested(), is_root = geteuid() == 0;

	OK(ioctl(fd, I_ANCHOR, 0));
	OK(ioctl(fd, I_PUSH, "nullmod"));
	is_root = is_root && seteuid(1) == 0;
	OK(ioctl(fd, I_POP, 0));
	if (geteuid() != 0)
		FAILS(ioctl(fd, I_POP, 0), EPERM);
	if (is_root) {
		OK(seteuid(0));
		OK(ioctl(fd, I_POP, 0));
	}
}

TEST(settings_refuse_bad_bits)
{
	int fd = device("echo", 0);

	FAILS(ioctl(fd, I_SRDOPT, RMSGD | RMSGN), EINVAL);
	FAILS(ioctl(fd, I_SRDOPT, 0x100), EINVAL);
	OK(ioctl(fd, I_SRDOPT, RPROTDIS));
	OK(ioctl(fd, I_SRDOPT, RMSGD | RPROTDAT | RPROTNORM));
	GETS(fd, I_GRDOPT, RMSGD | RPROTDIS);
	FAILS(ioctl(fd, I_SWROPT, 0x10), EINVAL);
	OK(ioctl(fd, I_SWROPT, SNDZERO));
	GETS(fd, I_GWROPT, SNDZERO);
	FAILS(ioctl(fd, I_SETCLTIME, &(int){ -1 }), EINVAL);
	OK(ioctl(fd, I_SETCLTIME, &(int){ 0 }));
	GETS(fd, I_GETCLTIME, 0);
	FAILS(ioctl(fd, I_CANPUT, 256), EINVAL);
	FAILS(ioctl(fd, I_ATMARK, 4), EINVAL);
	OK(ioctl(fd, FIONBIO, &(int){ 1 }));
	IS(fcntl(fd, F_GETFL), O_RDWR | O_NONBLOCK);
}

TEST(input_can_be_looked_at)
{
	int fd = device("echo", 0), number;
	struct strpeek peek = { ROOM(0), ROOM(2), 0 };

	IS(ioctl(fd, I_PEEK, &peek), 0);
	FAILS(ioctl(fd, I_GETBAND, &number), ENODATA);
	OK(putpmsg(fd, NULL, PART("abc"), 3, MSG_BAND));
	OK(putpmsg(fd, PART("c"), PART("de"), 1, MSG_BAND));
	IS(ioctl(fd, I_PEEK, &peek), 1);
	HOLDS(peek.databuf, "ab");
	CHECK(peek.ctlbuf.len == 0 && peek.flags == 0);
	peek.flags = RS_HIPRI;
	IS(ioctl(fd, I_PEEK, &peek), 0);
	GETS(fd, FIONREAD, 5);
	GETS(fd, I_GETBAND, 3);
	IS(ioctl(fd, I_CKBAND, 1), 1);
	IS(ioctl(fd, I_CKBAND, 0), 0);
	FAILS(ioctl(fd, I_CKBAND, 256), EINVAL);
}

TEST(a_flush_comes_back_from_the_driver) /* H38 */
{
	int fd = device("echo", O_NONBLOCK);

	fill(fd, 0);
	OK(putpmsg(fd, NULL, PART("1"), 1, MSG_BAND));
	FAILS(ioctl(fd, I_FLUSH, 8), EINVAL);
	OK(ioctl(fd, I_FLUSHBAND, &(struct bandinfo){ 1, FLUSHR }));
	IS(ioctl(fd, I_CKBAND, 1), 0);
	OK(ioctl(fd, I_FLUSH, FLUSHW));
	CHECK(unread(fd) > 0 && ioctl(fd, I_CANPUT, 0) == 1);
	OK(ioctl(fd, I_FLUSH, FLUSHRW));
	IS(unread(fd), 0);
}

TEST(i_str_carries_data_both_ways) /* H35, H36 */
{
	int fd = tested();
	char data[] = "abc";

	OK(str(fd, TM_IOC_IOCTL, 0, data, 2));
	OK(strcmp(data, "\xa5\xa5" "c"));
	FAILS(str(fd, 12345, -1, NULL, 0), EINVAL);
	FAILS(ioctl(fd, 12345, 0), EINVAL);
	FAILS(str(fd, TM_IOC_IOCTL, -2, NULL, 0), EINVAL);
	FAILS(str(fd, TM_IOC_IOCTL, 0, data, -1), EINVAL);
	FAILS(str(fd, TM_IOC_IOCTL, 0, data, 262145), EINVAL);
	FAILS(str(fd, I_LINK, 0, NULL, 0), EINVAL);
}

TEST(a_transparent_ioctl_copies_in_and_out) /* H37 */
{
	int fd = tested();
	unsigned char data[65] = { 0 };

	OK(ioctl(fd, TM_IOC_COPYIN, data));
	IS(data[0], 0);
	OK(ioctl(fd, TM_IOC_COPYIO, data));
	CHECK(data[63] == 0xa5 && data[64] == 0);
	FAILS(ioctl(fd, TM_IOC_COPYIN, bad), EFAULT);
	FAILS(ioctl(fd, TM_IOC_COPYOUT, bad), EFAULT);
	OK(ioctl(fd, TM_IOC_COPYOUT, data));
}

TEST(fdinsert_names_another_stream)
{
	int other = open("/dev/streams/nuls/7", O_RDWR), fd = device("echo", 0), words[2] = { 1, 2 };
	struct strfdinsert insert = { { 0, 8, (char *)words }, { 0, -1, NULL }, 0, other, 4 };
	struct strpmsg got = { { 8, 0, (char *)words }, ROOM(9), 0, MSG_ANY };

	OK(ioctl(fd, I_FDINSERT, &insert));
	OK(ioctl(fd, I_GETPMSG, &got));
	CHECK(words[0] == 1 && words[1] == 7 && got.flags == MSG_BAND);
	got.band = 9;
	OK(ioctl(fd, I_PUTPMSG, &got));
	GETS(fd, I_GETBAND, 9);
	for (insert.offset = 2; insert.offset <= 8; insert.offset += 6)
		FAILS(ioctl(fd, I_FDINSERT, &insert), EINVAL);
	insert.offset = 0;
	insert.fildes = 2;
	FAILS(ioctl(fd, I_FDINSERT, &insert), EINVAL);
}
