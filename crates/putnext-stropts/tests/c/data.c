/* read, write, getmsg and putmsg. */
#include "check.h"
#include <sys/uio.h>

TEST(a_new_stream_has_the_classic_defaults) /* H1 */
{
	int fd = device("echo", 0), pushed = 0;

	GETS(fd, I_GRDOPT, RNORM | RPROTNORM);
	GETS(fd, I_GWROPT, 0);
	GETS(fd, I_GERROPT, RERRNORM | WERRNORM);
	GETS(fd, I_GETCLTIME, 15000);
	while (ioctl(fd, I_PUSH, "nullmod") == 0)
		pushed++;
	CHECK(errno == EINVAL && pushed == 64);
}

TEST(the_wrong_access_mode_or_descriptor_is_refused) /* H2 */
{
	int in = open("/dev/streams/clone/echo", O_RDONLY), out = open("/dev/streams/clone/echo", O_WRONLY);
	int flags = 0;

	FAILS(write(in, "x", 1), EBADF);
	FAILS(putmsg(in, NULL, PART("x"), 0), EBADF);
	FAILS(read(out, buffer, 1), EBADF);
	FAILS(getmsg(out, NULL, NULL, &flags), EBADF);
	FAILS(getmsg(2, NULL, NULL, &flags), ENOSTR);
	FAILS(putmsg(99, NULL, NULL, 0), EBADF);
	FAILS(isastream(99), EBADF);
}

TEST(read_modes_cross_keep_or_cut_messages) /* H9 */
{
	int fd = device("echo", O_NONBLOCK);

	WRITE(fd, "ab");
	OK(putpmsg(fd, NULL, PART("1"), 1, MSG_BAND));
	READS(fd, 9, "1ab");
	OK(ioctl(fd, I_SRDOPT, RMSGN));
	OK(putpmsg(fd, NULL, PART("abc"), 1, MSG_BAND));
	WRITE(fd, "def");
	WRITE(fd, "g");
	READS(fd, 2, "ab");
	GETS(fd, I_GETBAND, 1);
	READS(fd, 9, "c");
	OK(ioctl(fd, I_SRDOPT, RMSGD));
	READS(fd, 2, "de");
	READS(fd, 9, "g");
	FAILS(read(fd, buffer, 1), EAGAIN);
}

TEST(an_empty_message_reads_as_nothing_by_itself) /* H10, H13, H17 */
{
	int fd = device("echo", 0);

	READS(fd, 0, "");
	WRITE(fd, "a");
	WRITE(fd, "");
	WRITE(fd, "b");
	READS(fd, 9, "a");
	READS(fd, 0, "");
	IS(unread(fd), 2);
	READS(fd, 9, "");
	READS(fd, 9, "b");
}

TEST(a_control_part_is_refused_read_or_skipped) /* H11 */
{
	int fd = device("echo", O_NONBLOCK);

	WRITE(fd, "x");
	OK(putmsg(fd, PART("ctl"), PART("data"), 0));
	READS(fd, 99, "x");
	FAILS(read(fd, buffer, 99), EBADMSG);
	OK(ioctl(fd, I_SRDOPT, RPROTDAT));
	READS(fd, 2, "ct");
	READS(fd, 99, "ldata");
	OK(ioctl(fd, I_SRDOPT, RPROTDIS));
	OK(putmsg(fd, PART("only"), NULL, RS_HIPRI));
	FAILS(read(fd, buffer, 99), EAGAIN);
	OK(putmsg(fd, PART("ctl"), PART("data"), 0));
	READS(fd, 99, "data");
}

TEST(writes_are_split_and_may_be_short) /* H15, H16 */
{
	int fd = device("echo", O_NONBLOCK), front;

	IS(write(fd, buffer, 4097), 4097);
	IS(ioctl(fd, I_NREAD, &front), 2);
	IS(front, 4096);
	/* One more passes the head's mark, and one the driver's. */
	IS(write(fd, buffer, sizeof (buffer)), 8192);
	FAILS(write(fd, "x", 1), EAGAIN);
	OK(fcntl(fd, F_SETFL, 0));
	INTERRUPTED(write(fd, "x", 1));
}

TEST(vectors_are_one_run_of_bytes)
{
	int fd = device("echo", 0);
	struct iovec out[] = { { "ab", 2 }, { NULL, 0 }, { "cde", 3 } }, in[] = { { buffer, 1 }, { buffer + 2, 9 } };

	IS(writev(fd, out, 3), 5);
	IS(unread(fd), 1);
	IS(readv(fd, in, 2), 5);
	CHECK(buffer[0] == 'a' && memcmp(buffer + 2, "bcde", 4) == 0);
}

TEST(putmsg_checks_its_flags_and_sizes) /* H19, H20, H21 */
{
	int fd = device("echo", O_NONBLOCK);
	struct strbuf absent = { 0, -1, NULL }, large = { 0, 4097, buffer };

	OK(putmsg(fd, &absent, NULL, 0));
	IS(unread(fd), 0);
	FAILS(putmsg(fd, PART("c"), NULL, 2), EINVAL);
	FAILS(putmsg(fd, NULL, PART("d"), RS_HIPRI), EINVAL);
	FAILS(putpmsg(fd, PART("c"), NULL, 0, 0), EINVAL);
	FAILS(putpmsg(fd, PART("c"), NULL, 1, MSG_HIPRI), EINVAL);
	FAILS(putpmsg(fd, PART("c"), NULL, 256, MSG_BAND), EINVAL);
	FAILS(putmsg(fd, &large, NULL, 0), ERANGE);
	FAILS(putmsg(fd, NULL, &large, 0), ERANGE);
	fill(fd, 0);
	FAILS(putmsg(fd, PART("c"), NULL, 0), EAGAIN);
	OK(putmsg(fd, NULL, NULL, 0));
	OK(putmsg(fd, PART("c"), NULL, RS_HIPRI));
	OK(putpmsg(fd, PART("c"), NULL, 1, MSG_BAND));
}

TEST(getmsg_looks_only_at_the_front) /* H22, H26 */
{
	int fd = device("echo", O_NONBLOCK), flags = RS_HIPRI, band = 3;
	struct strbuf control = ROOM(9);

	OK(putpmsg(fd, PART("two"), NULL, 2, MSG_BAND));
	FAILS(getmsg(fd, &control, NULL, &flags), EAGAIN);
	FAILS(getmsg(fd, &control, NULL, &(int){ MSG_BAND }), EINVAL);
	FAILS(getpmsg(fd, &control, NULL, &band, &(int){ 0 }), EINVAL);
	FAILS(getpmsg(fd, &control, NULL, &band, &(int){ MSG_HIPRI }), EINVAL);
	FAILS(getpmsg(fd, &control, NULL, &band, &(int){ MSG_BAND }), EAGAIN);
	OK(putmsg(fd, PART("first"), NULL, RS_HIPRI));
	OK(putmsg(fd, PART("dropped"), NULL, RS_HIPRI));
	flags = MSG_BAND;
	OK(getpmsg(fd, &control, NULL, &band, &flags));
	HOLDS(control, "first");
	CHECK(flags == MSG_HIPRI && band == 0);
	flags = MSG_ANY;
	OK(getpmsg(fd, &control, NULL, &band, &flags));
	CHECK(flags == MSG_BAND && band == 2);
}

TEST(each_part_is_taken_on_its_own) /* H23, H24 */
{
	int fd = device("echo", O_NONBLOCK), flags = 0;
	struct strbuf control = ROOM(2), data = ROOM(0), none = ROOM(-1);

	OK(putmsg(fd, PART("ctl"), PART("data"), RS_HIPRI));
	IS(getmsg(fd, &control, &data, &flags), MORECTL | MOREDATA);
	CHECK(control.len == 2 && data.len == 0 && flags == RS_HIPRI);
	IS(getmsg(fd, &control, &none, &flags), MOREDATA);
	HOLDS(control, "l");
	CHECK(none.len == -1 && flags == RS_HIPRI);
	FAILS(getmsg(fd, &control, &data, &flags), EAGAIN);
	OK(putpmsg(fd, NULL, PART("1"), 1, MSG_BAND));
	READS(fd, 99, "1data");

	flags = 0;
	OK(putmsg(fd, PART(""), PART(""), 0));
	IS(getmsg(fd, NULL, &data, &flags), MORECTL);
	IS(data.len, 0);
	OK(getmsg(fd, &control, &data, &flags));
	CHECK(control.len == 0 && data.len == -1 && unread(fd) == 0);
}

TEST(getmsg_gives_nothing_rather_than_wait_in_vain) /* H25 */
{
	int fd = tested(), flags = RS_HIPRI;
	struct strbuf control = ROOM(0), data = ROOM(0), roomy = ROOM(9);

	OK(getmsg(fd, &control, &data, &flags));
	CHECK(control.len == 0 && data.len == 0 && flags == 0);
	OK(ioctl(fd, TM_IOC_HANGUP, 0));
	OK(getmsg(fd, NULL, &roomy, &flags));
	IS(roomy.len, 0);
}

TEST(a_bad_pointer_loses_nothing)
{
	int fd = tested(), flags = 0;
	struct strbuf wild = { 9, 9, bad };

	WRITE(fd, "kept");
	FAILS(read(fd, bad, 9), EFAULT);
	FAILS(write(fd, bad, 9), EFAULT);
	FAILS(getmsg(fd, NULL, &wild, &flags), EFAULT);
	FAILS(getmsg(fd, (void *)bad, NULL, &flags), EFAULT);
	FAILS(getmsg(fd, NULL, NULL, NULL), EFAULT);
	FAILS(putmsg(fd, &wild, NULL, 0), EFAULT);
	FAILS(ioctl(fd, I_NREAD, "read-only"), EFAULT);
	FAILS(ioctl(fd, I_PUSH, bad), EFAULT);
	FAILS(ioctl(fd, I_STR, (void *)-1), EFAULT);
	READS(fd, 9, "kept");
}

TEST(errors_come_first_and_last) /* H2, H28 */
{
	int fd = tested(), flags = 0;

	WRITE(fd, "queued");
	OK(ioctl(fd, TM_IOC_WRERR, EPROTO));
	FAILS(write(fd, "x", 1), EPROTO);
	FAILS(putmsg(fd, PART("c"), NULL, 0), EPROTO);
	FAILS(ioctl(fd, I_GRDOPT, &flags), EPROTO);
	IS(unread(fd), 1);
	READS(fd, 9, "queued");

	fd = tested();
	OK(ioctl(fd, TM_IOC_RDERR, EDOM));
	WRITE(fd, "unreadable");
	FAILS(read(fd, buffer, 9), EDOM);
	FAILS(getmsg(fd, NULL, NULL, &flags), EDOM);
	FAILS(unread(fd), EDOM);
}

TEST(an_error_can_be_reported_once) /* H28 */
{
	int fd = tested();

	FAILS(ioctl(fd, I_SERROPT, 0x10), EINVAL);
	OK(ioctl(fd, I_SERROPT, RERRNONPERSIST));
	GETS(fd, I_GERROPT, RERRNONPERSIST | WERRNORM);
	WRITE(fd, "flushed");
	OK(ioctl(fd, TM_IOC_RDERR, EDOM));
	FAILS(read(fd, buffer, 9), EDOM);
	FAILS(read(fd, buffer, 9), EAGAIN);
}

TEST(a_hangup_keeps_input_and_refuses_output) /* H2, H30 */
{
	int fd = tested();

	WRITE(fd, "last");
	OK(ioctl(fd, TM_IOC_HANGUP, 0));
	FAILS(write(fd, "x", 1), EIO);
	FAILS(putmsg(fd, PART("c"), NULL, 0), ENXIO);
	FAILS(ioctl(fd, I_PUSH, "nullmod"), ENXIO);
	FAILS(ioctl(fd, I_FLUSH, FLUSHR), ENXIO);
	FAILS(ioctl(fd, TM_IOC_HANGUP, 0), ENXIO);
	READS(fd, 9, "last");
	READS(fd, 9, "");
	handle(SIGPIPE, count_signal, 0);
	OK(ioctl(fd, I_SWROPT, SNDPIPE));
	FAILS(write(fd, "x", 1), EPIPE);
	IS(caught[SIGPIPE], 1);
}

TEST(an_impossible_pointer_is_refused_with_nothing_to_store)
{
	int fd = device("echo", 0), flags = 0;
	char *volatile nowhere = (char *)-1;

	FAILS(read(fd, nowhere, 16), EFAULT);
	FAILS(getmsg(fd, NULL, (&(struct strbuf){ 16, 0, nowhere }), &flags), EFAULT);
	FAILS(ioctl(fd, I_LOOK, nowhere), EFAULT);
	FAILS(ioctl(fd, I_GETSIG, nowhere), EFAULT);
	FAILS(ioctl(fd, I_GETBAND, nowhere), EFAULT);
	FAILS(ioctl(fd, I_RECVFD, nowhere), EFAULT);
}

TEST(a_stream_has_no_offset)
{
	int fd = device("echo", 0), file = open("offsets", O_RDWR | O_CREAT, 0600);

	FAILS(lseek(fd, 0, SEEK_CUR), ESPIPE);
	FAILS(lseek64(fd, 0, SEEK_SET), ESPIPE);
	FAILS(pwrite(fd, "x", 1, 0), ESPIPE);
	FAILS(pread(fd, buffer, 1, 0), ESPIPE);
	IS(pwrite(file, "ab", 2, 3), 2);
	IS(lseek(file, 0, SEEK_END), 5);
	CHECK(pread(file, buffer, 9, 4) == 1 && buffer[0] == 'b');
	OK(close(file));
}
