/* Descriptors turned into streams. */
#include "check.h"
#include <sys/socket.h>
#include <termios.h>

TEST(push_and_pop_on_a_socket_are_exact) /* G1, G2 */
{
	int ends[2];

	OK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
	WRITE(ends[1], "line\nrest");
	OK(putnext_stream(ends[0]));
	IS(poll(&(struct pollfd){ ends[0], POLLIN, 0 }, 1, -1), 1);
	OK(ioctl(ends[0], I_PUSH, "lines"));
	READS(ends[0], 99, "line");
	WRITE(ends[0], "reply");
	OK(ioctl(ends[0], I_POP, 0));
	READS(ends[0], 99, "rest");
	READS(ends[1], 99, "reply\n");
	CHECK(send(ends[0], "x", 1, 0) == -1);

	OK(shutdown(ends[0], SHUT_WR));
	READS(ends[1], 99, "");
	WRITE(ends[1], "late");
	OK(close(ends[1]));
	READS(ends[0], 99, "late");
	READS(ends[0], 99, "");
}

TEST(a_non_blocking_socket_drains_after_its_close)
{
	int ends[2];
	long left = 0, len;

	OK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
	OK(fcntl(ends[0], F_SETFL, O_NONBLOCK) | putnext_stream(ends[0]));
	while ((len = write(ends[0], buffer, sizeof (buffer))) > 0)
		left += len;
	OK(close(ends[0]));
	while ((len = read(ends[1], buffer, sizeof (buffer))) > 0)
		left -= len;
	OK(left | close(ends[1]));
}

TEST(a_signal_comes_with_no_call_under_way)
{
	int ends[2];
	sigset_t blocked, usual;

	OK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
	OK(putnext_stream(ends[0]) | ioctl(ends[0], I_SETSIG, S_INPUT));
	handle(SIGPOLL, count_signal, 0);
	sigemptyset(&blocked);
	sigaddset(&blocked, SIGPOLL);
	sigprocmask(SIG_BLOCK, &blocked, &usual);
	WRITE(ends[1], "x");
	FAILS(sigsuspend(&usual), EINTR);
	sigprocmask(SIG_SETMASK, &usual, NULL);
	OK(close(ends[0]) | close(ends[1]));
}

TEST(a_terminal_carries_hdlc_frames)
{
	int master = posix_openpt(O_RDWR | O_NOCTTY), line, flags = 0;
	struct strbuf frame = ROOM(99);
	struct termios raw;

	OK(grantpt(master) | unlockpt(master));
	line = open(ptsname(master), O_RDWR | O_NOCTTY);
	OK(putnext_stream(master) | putnext_stream(line));
	OK(tcgetattr(line, &raw));
	cfmakeraw(&raw);
	OK(tcsetattr(line, TCSADRAIN, &raw));
	OK(ioctl(master, I_PUSH, "hdlc") | ioctl(line, I_PUSH, "hdlc"));
	WRITE(master, "a~\r\n");
	WRITE(master, "b");
	OK(getmsg(line, NULL, &frame, &flags));
	HOLDS(frame, "a~\r\n");
}

TEST(a_bad_module_or_socket_is_explained)
{
	int fd = socket(AF_UNIX, SOCK_DGRAM, 0);

	FAILS(putnext_stream(fd), EPROTOTYPE);
	OK(close(fd));
	FAILS(putnext_push(device("echo", 0), "lines,colour=red"), EINVAL);
	CHECK(strstr(putnext_reason(), "colour"));
}
