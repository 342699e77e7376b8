/* Pipes, FIFOs and passing descriptors. */
#include "check.h"

TEST(a_pipe_is_two_heads) /* H17, H33, H45 */
{
	int ends[2];
	struct stat about;

	OK(pipe(ends));
	CHECK(fstat(ends[0], &about) == 0 && S_ISFIFO(about.st_mode));
	WRITE(ends[0], "there");
	WRITE(ends[1], "back");
	READS(ends[1], 9, "there");
	READS(ends[0], 9, "back");
	WRITE(ends[0], "");
	IS(unread(ends[1]), 0);
	GETS(ends[0], I_GWROPT, SNDPIPE);
	OK(ioctl(ends[0], I_SWROPT, SNDZERO));
	WRITE(ends[0], "");
	IS(write(ends[0], buffer, 4097), 4097);
	IS(unread(ends[1]), 3);
	FAILS(putmsg(ends[0], NULL, &(struct strbuf){ 0, 4097, buffer }, 0), ERANGE);
	FAILS(str(ends[0], 12345, 0, NULL, 0), EINVAL);
	FAILS(ioctl(ends[0], I_ANCHOR, 0), EINVAL);
	OK(ioctl(ends[0], I_PUSH, "nullmod"));
	IS(ioctl(ends[0], I_LIST, NULL), 1);
	FAILS(ioctl(ends[1], I_POP, 0), EINVAL);
}

TEST(the_last_close_of_one_end_hangs_up_the_other) /* H7, H46 */
{
	int ends[2], copy;

	OK(pipe(ends));
	copy = dup(ends[0]);
	OK(close(ends[0]));
	WRITE(copy, "bye");
	IS(events(ends[1], POLLIN), POLLIN);
	OK(fclose(fdopen(copy, "r")));
	FAILS(isastream(copy), EBADF);
	IS(events(ends[1], POLLIN | POLLOUT), POLLIN | POLLHUP);
	READS(ends[1], 9, "bye");
	READS(ends[1], 9, "");
	handle(SIGPIPE, count_signal, 0);
	FAILS(write(ends[1], "x", 1), EPIPE);
	FAILS(putmsg(ends[1], PART("c"), NULL, 0), EPIPE);
	IS(caught[SIGPIPE], 2);
	GETS(ends[1], I_GWROPT, SNDPIPE);
}

TEST(a_flush_swaps_sides_with_or_without_pipemod) /* H47, H48 */
{
	for (int round = 0; round < 6; round++) {
		int ends[2], sides = round % 3 + 1;

		OK(pipe(ends));
		if (round >= 3)
			OK(ioctl(ends[0], I_PUSH, "pipemod"));
		WRITE(ends[0], "x");
		WRITE(ends[1], "x");
		OK(ioctl(ends[0], I_FLUSH, sides));
		IS(unread(ends[0]), !(sides & FLUSHR));
		IS(unread(ends[1]), !(sides & FLUSHW));
	}
}

TEST(descriptors_pass_through_a_pipe) /* H11, H22, H39 */
{
	int ends[2], plain[2], fd = device("echo", O_NONBLOCK), flags = 0;
	struct strrecvfd got;

	OK(pipe(ends) | pipe2(plain, 0));
	FAILS(ioctl(fd, I_SENDFD, 2), EINVAL);
	FAILS(ioctl(fd, I_RECVFD, &got), EAGAIN);
	FAILS(ioctl(ends[0], I_SENDFD, 99), EBADF);
	WRITE(fd, "early");
	WRITE(ends[0], "x");
	OK(ioctl(ends[0], I_SENDFD, fd));
	OK(ioctl(ends[0], I_SENDFD, plain[1]));
	OK(close(fd) | close(plain[1]));
	FAILS(ioctl(ends[1], I_RECVFD, &got), EBADMSG);
	READS(ends[1], 9, "x");
	FAILS(read(ends[1], buffer, 9), EBADMSG);
	FAILS(getmsg(ends[1], NULL, NULL, &flags), EBADMSG);
	FAILS(ioctl(ends[1], I_RECVFD, bad), EFAULT);
	OK(ioctl(ends[1], I_RECVFD, &got));
	CHECK(got.uid == geteuid() && got.gid == getegid());
	READS(got.fd, 9, "early");
	OK(ioctl(ends[1], I_RECVFD, &got));
	WRITE(got.fd, "plain");

	/* One that is freed unread is closed. */
	OK(ioctl(ends[0], I_SENDFD, got.fd) | close(got.fd));
	OK(ioctl(ends[1], I_FLUSH, FLUSHR));
	READS(plain[0], 9, "plain");
	READS(plain[0], 9, "");
	fill(ends[0], 0);
	FAILS(ioctl(ends[0], I_SENDFD, 2), EAGAIN);
	OK(ioctl(ends[1], I_FLUSH, FLUSHR) | close(ends[0]) | close(plain[0]));
	FAILS(ioctl(ends[1], I_RECVFD, &got), ENXIO);
}

#define FIFO "/dev/streams/fifo/0"

static void *write_fifo(void *unused UNUSED)
{
	int fd = open(FIFO, O_WRONLY);

	WRITE(fd, "met");
	OK(close(fd));
	return NULL;
}

TEST(a_fifo_opens_by_posix_rules) /* H45 */
{
	int reader, writer;
	pthread_t thread;

	FAILS(open(FIFO, O_WRONLY | O_NONBLOCK), ENXIO);
	INTERRUPTED(open(FIFO, O_RDONLY));
	reader = open(FIFO, O_RDONLY | O_NONBLOCK);
	READS(reader, 9, "");
	writer = open(FIFO, O_WRONLY | O_NONBLOCK);
	FAILS(read(reader, buffer, 9), EAGAIN);
	OK(close(reader));
	handle(SIGPIPE, count_signal, 0);
	FAILS(write(writer, "x", 1), EPIPE);
	OK(close(writer));

	OK(pthread_create(&thread, NULL, write_fifo, NULL));
	reader = open(FIFO, O_RDONLY);
	READS(reader, 9, "met");
	READS(reader, 9, "");
	OK(pthread_join(thread, NULL));
}

TEST(the_opens_of_a_fifo_share_its_modules_and_options) /* H45 */
{
	int reader = open(FIFO, O_RDONLY | O_NONBLOCK), writer, sent = 0, len;

	OK(ioctl(reader, I_PUSH, "lines") | ioctl(reader, I_SWROPT, SNDZERO));
	READS(reader, 9, "");
	IS(ioctl(writer = open(FIFO, O_WRONLY | O_NONBLOCK), I_FIND, "lines"), 1);
	GETS(writer, I_GWROPT, SNDZERO);
	WRITE(writer, "framed");
	OK(close(writer));
	READS(reader, 9, "framed");
	READS(reader, 9, "");

	/* What the FIFO has no room for still comes before the end. */
	IS(ioctl(writer = open(FIFO, O_WRONLY | O_NONBLOCK), I_FIND, "lines"), 1);
	for (memset(buffer, 'x', 4000); write(writer, buffer, 4000) == 4000;)
		sent += 4000;
	OK(close(writer) | fcntl(reader, F_SETFL, 0));
	while ((len = read(reader, buffer, 4000)) > 0)
		sent -= len;
	IS(sent, 0);
	writer = open(FIFO, O_WRONLY);
	handle(SIGPOLL, count_signal, 0);
	OK(ioctl(writer, I_SWROPT, SNDPIPE) | ioctl(writer, I_SETSIG, S_HANGUP));
	OK(close(reader));
	IS(caught[SIGPOLL], 1);
	handle(SIGPIPE, count_signal, 0);
	FAILS(write(writer, "x", 1), EPIPE);
}

TEST(an_attached_stream_takes_a_files_name_until_it_is_detached)
{
	int ends[2], file = open("name", O_RDWR | O_CREAT, 0600), fd;

	WRITE(file, "file");
	OK(pipe(ends));
	FAILS(fattach(99, "name"), EBADF);
	FAILS(fattach(file, "name"), EINVAL);
	FAILS(fattach(ends[0], "no such name"), ENOENT);
	FAILS(fdetach("name"), EINVAL);
	OK(fattach(ends[0], "name") | close(ends[0]) | close(file));
	FAILS(fattach(ends[1], "name"), EBUSY);
	IS(isastream(fd = open("./name", O_WRONLY | O_TRUNC)), 1);
	WRITE(fd, "stream");
	OK(close(fd));
	READS(ends[1], 9, "stream");
	IS(events(ends[1], 0), 0);
	OK(fdetach("name"));
	IS(events(ends[1], 0), POLLHUP);
	READS(file = open("name", O_RDONLY), 9, "file");
	OK(close(file));
}

TEST(putmsg_gives_a_modules_error_while_the_far_end_is_open) /* H2 */
{
	int ends[2];

	OK(pipe(ends));
	OK(ioctl(ends[0], I_PUSH, "testmod") | ioctl(ends[0], TM_IOC_WRERR, EDOM));
	FAILS(putmsg(ends[0], PART("c"), NULL, 0), EDOM);
	OK(ioctl(ends[1], I_PUSH, "testmod") | ioctl(ends[1], TM_IOC_HANGUP, 0));
	FAILS(putmsg(ends[1], PART("c"), NULL, 0), ENXIO);
}

TEST(a_pipe_reads_by_its_modes_with_a_head_or_without) /* H9, H11, H23, H24 */
{
	for (int has_head = 0; has_head < 2; has_head++) {
		struct strpeek peek = { ROOM(9), ROOM(9), 0 };
		struct strbuf control = ROOM(2), data = ROOM(1);
		int ends[2], flags = 0;

		OK(pipe(ends));
		OK(has_head ? ioctl(ends[0], I_PUSH, "nullmod") : 0);
		WRITE(ends[1], "abc");
		WRITE(ends[1], "def");
		OK(putmsg(ends[1], PART("c1"), PART("d1"), 0) | putmsg(ends[1], PART("c2"), PART("d2"), 0));
		IS(ioctl(ends[0], I_PEEK, &peek), 1);
		HOLDS(peek.databuf, "abc");
		OK(putmsg(ends[1], PART("hi"), PART("gh"), RS_HIPRI));
		IS(getmsg(ends[0], &control, &data, &flags), MOREDATA);
		OK(ioctl(ends[0], I_SRDOPT, RMSGN));
		READS(ends[0], 9, "h");
		READS(ends[0], 2, "ab");
		READS(ends[0], 9, "c");
		OK(ioctl(ends[0], I_SRDOPT, RMSGD | RPROTDAT));
		READS(ends[0], 1, "d");
		READS(ends[0], 3, "c1d");
		OK(ioctl(ends[0], I_SRDOPT, RNORM | RPROTDIS));
		READS(ends[0], 9, "d2");
		OK(ioctl(ends[0], I_SRDOPT, RPROTDAT) | putmsg(ends[1], PART("c3"), PART("d3"), 0));
		READS(ends[0], 1, "c");
		data.maxlen = 9;
		flags = 0;
		OK(getmsg(ends[0], &control, &data, &flags));
		IS(control.len, -1);
		HOLDS(data, "3d3");
		IS(events(ends[0], POLLIN), 0);
	}
}

TEST(a_descriptor_survives_a_sender_that_closes_with_one_unread)
{
	struct strrecvfd got;
	int ends[2];

	OK(pipe(ends));
	OK(ioctl(ends[0], I_SENDFD, 2) | ioctl(ends[1], I_SENDFD, 2));
	OK(close(ends[1]));
	OK(ioctl(ends[0], I_RECVFD, &got));
	OK(close(got.fd));
}

TEST(a_fifos_ioctls_work_however_it_was_opened)
{
	int reader = open("/dev/streams/fifo/5", O_RDONLY | O_NONBLOCK), writer = open("/dev/streams/fifo/5", O_WRONLY);
	struct strpeek peek = { ROOM(9), ROOM(9), 0 };
	struct strrecvfd got;
	struct stat about;

	CHECK(fstat(reader, &about) == 0 && minor(about.st_rdev) == 5);
	IS(ioctl(reader, I_CANPUT, 0), 1);
	OK(ioctl(reader, I_SENDFD, 2));
	WRITE(writer, "x");
	IS(unread(writer), 2);
	OK(ioctl(writer, I_RECVFD, &got));
	IS(ioctl(writer, I_PEEK, &peek), 1);
	OK(close(got.fd));
}

TEST(a_pipes_signal_has_come_when_the_call_that_caused_it_returns) /* H44 */
{
	int ends[2];

	OK(pipe(ends));
	handle(SIGPOLL, count_signal, 0);
	OK(ioctl(ends[0], I_SETSIG, S_INPUT | S_HANGUP));
	for (int round = 1; round <= 20; round++) {
		WRITE(ends[1], "x");
		IS(caught[SIGPOLL], round);
		READS(ends[0], 9, "x");
	}
	OK(close(ends[1]));
	IS(caught[SIGPOLL], 21);
}
