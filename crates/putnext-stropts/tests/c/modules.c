/* The rules that only a module can bring about. The argument is puppet.so, unless it is linked in. */
#include "check.h"
#include <sys/ttold.h>
#include "puppet.h"
#include <termios.h>

enum { M_DATA = 0, M_ERROR = 0x8a, MSGMARK = 1 };
enum { SO_READOPT = 1, SO_MREADON = 0x40, SO_DELIM = 0x8000 };

#define ORDER(fd, command, type, flags, text) \
	OK(str(fd, command, 0, &(struct order){ type, flags, sizeof (text) - 1, text }, sizeof (struct order)))

extern struct putnext_linkage putnext_module __attribute__((weak));

static int puppet(void)
{
	int fd = device("echo", 0);

	OK(ioctl(fd, I_PUSH, "puppet"));
	return fd;
}

TEST(a_module_is_known_once_loaded_and_hears_of_each_open) /* H4 */
{
	int fd = open("/dev/streams/echo/0", O_RDWR);

	FAILS(ioctl(fd, I_PUSH, "puppet"), EINVAL);
	FAILS(putnext_load("./no such file"), EINVAL);
	CHECK(strstr(putnext_reason(), "no such file"));
	OK(&putnext_module ? putnext_link(&putnext_module) : putnext_load(arguments[1]));
	OK(ioctl(fd, I_PUSH, "puppet"));
	IS(str(open("/dev/streams/echo/0", O_RDWR), OPENS, 0, NULL, 0), 2);
}

TEST(a_read_stops_at_the_latest_mark) /* H12 */
{
	int fd = puppet();

	ORDER(fd, RAISE, M_DATA, MSGMARK, "a");
	WRITE(fd, "b");
	ORDER(fd, RAISE, M_DATA, MSGMARK, "cd");
	WRITE(fd, "e");
	CHECK(ioctl(fd, I_ATMARK, ANYMARK) == 1 && ioctl(fd, I_ATMARK, LASTMARK) == 0);
	READS(fd, 9, "ab");
	READS(fd, 1, "c");
	IS(ioctl(fd, I_ATMARK, LASTMARK), 1);
	READS(fd, 9, "d");
}

TEST(a_delimited_read_waits_and_is_announced) /* H12, H14, H18, H32 */
{
	int fd = puppet();

	ORDER(fd, SET_OPTIONS, 0, SO_DELIM | SO_MREADON, "");
	READS(fd, 3, "321");
	WRITE(fd, "one");
	WRITE(fd, "two");
	READS(fd, 9, "one");
}

TEST(a_least_size_forbids_splitting) /* H15, H21 */
{
	int fd = puppet();

	ORDER(fd, LEAST_SIZE, 0, 0, "..");
	FAILS(write(fd, "a", 1), ERANGE);
	FAILS(write(fd, "abcde", 5), ERANGE);
	FAILS(putmsg(fd, NULL, PART("a"), 0), ERANGE);
	WRITE(fd, "abcd");
	ORDER(fd, LEAST_SIZE, 0, 0, "");
	IS(write(fd, "a", 1), 0);
	FAILS(putmsg(fd, PART("c"), NULL, 0), ERANGE);
}

TEST(an_error_of_one_byte_covers_both_sides) /* H27 */
{
	int fd = puppet();

	ORDER(fd, RAISE, M_ERROR, 0, "");
	ORDER(fd, RAISE, M_ERROR, 0, "\0");
	ORDER(fd, RAISE, M_ERROR, 0, "\5");
	FAILS(read(fd, buffer, 1), EIO);
	FAILS(write(fd, "x", 1), EIO);
}

TEST(a_flush_can_spare_high_priority) /* H29 */
{
	int fd = puppet();

	ORDER(fd, SET_OPTIONS, 0, SO_READOPT, "");
	WRITE(fd, "x");
	OK(putmsg(fd, PART("c"), NULL, RS_HIPRI));
	OK(ioctl(fd, I_FLUSH, FLUSHR));
	IS(unread(fd), 1);
}

TEST(an_unanswered_ioctl_ends_with_a_signal_or_its_time) /* H35, H36 */
{
	int fd = puppet();
	pid_t child;

	INTERRUPTED(ioctl(fd, IGNORE, 0));
	/* In a child, whose timers need a thread of its own. */
	if ((child = fork()) == 0) {
		FAILS(str(fd, IGNORE, 1, NULL, 0), ETIME);
		execl("/bin/sh", "sh", "-c", "", NULL);
		_exit(1);
	}
	reap(child);
	CHECK(str(fd, OPENS, 0, NULL, 0) > 0);
}

TEST(terminal_settings_reach_a_module_in_its_own_form)
{
	int fd = puppet();
	struct termios set = { .c_iflag = ICRNL, .c_cflag = CS8 | B57600, .c_lflag = ECHO | FLUSHO }, got;

	set.c_cc[VMIN] = 3;
	set.c_cc[VWERASE] = 23;
	OK(tcsetattr(fd, TCSANOW, &set));
	OK(tcgetattr(fd, &got));
	CHECK(got.c_iflag == ICRNL && got.c_cflag == set.c_cflag && got.c_lflag == set.c_lflag);
	OK(memcmp(got.c_cc, set.c_cc, NCCS));
	IS(ioctl(fd, TCSETA, (&(struct termio){ .c_iflag = ICRNL, .c_cc[VMIN] = 5 })), ICRNL + 5);
	CHECK(isatty(fd) && !isatty(device("echo", 0)));
}

TEST(other_terminal_commands_are_renumbered_and_copied)
{
	struct sgttyb old = { 0 };
	int fd = puppet();

	IS(ioctl(fd, TIOCSTI, "x"), 'x');
	IS(ioctl(fd, TIOCNXCL, 0), 14);
	OK(ioctl(fd, TIOCGETP, &old));
	CHECK(old.sg_erase == '#' && old.sg_flags == 0x20);
}

TEST(a_module_above_a_multiplexor_hears_of_links_and_may_refuse_them) /* H51, H53 */
{
	int other = device("mux", 0), mux = device("mux", 0), lower = device("echo", 0), id;

	OK(ioctl(mux, I_PUSH, "puppet") | str(mux, REFUSE_LINKS, 0, NULL, 0));
	WRITE(lower, "kept");
	FAILS(ioctl(mux, I_LINK, lower), EPERM);
	READS(lower, 9, "kept");
	OK(str(mux, REFUSE_LINKS, 0, NULL, 0));
	CHECK((id = ioctl(mux, I_LINK, lower)) > 0);
	IS(str(mux, LAST_LINK, 0, NULL, 0), I_LINK + (id << 16));
	OK(str(mux, REFUSE_LINKS, 0, NULL, 0));
	FAILS(ioctl(mux, I_UNLINK, id), EPERM);
	OK(str(mux, REFUSE_LINKS, 0, NULL, 0) | ioctl(mux, I_UNLINK, id));
	CHECK((id = ioctl(other, I_PLINK, lower)) > 0);
	OK(ioctl(mux, I_PUNLINK, id));
	IS(str(mux, LAST_LINK, 0, NULL, 0), I_PUNLINK + (id << 16));
}
