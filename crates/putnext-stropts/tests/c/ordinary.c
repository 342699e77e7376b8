/* What a program that knows nothing of STREAMS expects of pipes, and of any descriptor. */
#include "check.h"
#include <setjmp.h>
#include <spawn.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/syscall.h>

static int ends[2];
static sigjmp_buf escape;

TEST(a_pipe_starts_no_thread_and_serves_stdio_epoll_spawn_and_dev_fd)
{
	char *words[] = { "sh", "-c", "cat /dev/fd/9; echo spawned", NULL };
	struct epoll_event event = { EPOLLIN, { 0 } };
	int input[2], watcher = epoll_create1(0);
	posix_spawn_file_actions_t actions;
	pid_t child;
	FILE *file;

	OK(pipe(ends) | pipe(input) | epoll_ctl(watcher, EPOLL_CTL_ADD, ends[0], &event));
	CHECK((file = fdopen(input[1], "w")) && fputs("printed\n", file) >= 0 && fclose(file) == 0);
	OK(posix_spawn_file_actions_init(&actions) | posix_spawn_file_actions_adddup2(&actions, ends[1], 1));
	OK(posix_spawn_file_actions_adddup2(&actions, input[0], 9));
	OK(posix_spawn(&child, "/bin/sh", &actions, NULL, words, environ) | close(ends[1]));
	IS(epoll_wait(watcher, &event, 1, -1), 1);
	READS(ends[0], 1, "p");
	reap(child);
	IS(fread(buffer, 1, 99, file = fdopen(ends[0], "r")), 15);
	OK(memcmp(buffer, "rinted\nspawned\n", 15) | fclose(file) | close(watcher));
	OK(posix_spawn_file_actions_destroy(&actions));
	for (file = fopen("/proc/self/status", "r"); fgets(buffer, 999, file) != NULL;)
		CHECK(strncmp(buffer, "Threads:", 8) != 0 || atoi(buffer + 8) == 1);
	OK(fclose(file));
}

TEST(a_pipe_holds_as_much_as_the_kernels_a_byte_at_a_time)
{
	int count = 0;

	OK(pipe(ends) | fcntl(ends[1], F_SETFL, O_NONBLOCK));
	CHECK(fcntl(ends[1], F_SETPIPE_SZ, SCALED(32768, 4096)) > 0);
	while (write(ends[1], "x", 1) == 1)
		count++;
	IS(count, fcntl(ends[1], F_GETPIPE_SZ));
	GETS(ends[0], FIONREAD, count);
	IS(read(ends[0], buffer, sizeof (buffer)), count);
}

static void write_at_last(int number)
{
	if (++caught[number] == 3)
		WRITE(ends[1], "x");
}

TEST(a_handler_interrupts_a_read_unless_it_restarts)
{
	OK(pipe(ends));
	handle(SIGUSR1, count_signal, SA_RESTART);
	INTERRUPTED(read(ends[0], buffer, 1));
	handle(SIGUSR1, count_signal, 0);
	handle(SIGALRM, write_at_last, SA_RESTART);
	tick(30);
	READS(ends[0], 9, "x");
	tick(0);
}

/* A frame that is cancelled would leave the sanitizer's marks on the stack. */
__attribute__((no_sanitize_address)) static void *wait_for_ever(void *how)
{
	int flags = 0;
	long outcome = how == NULL ? read(ends[0], buffer, 1) :
	    how == buffer ? getmsg(ends[0], NULL, NULL, &flags) : poll(&(struct pollfd){ ends[0], POLLIN, 0 }, 1, -1);

	FAIL("the wait ended with %ld", outcome);
}

static void jump(int number UNUSED) { siglongjmp(escape, 1); }

TEST(a_wait_can_be_cancelled_or_jumped_out_of_and_leaves_its_stream_free_to_close)
{
	static int has_head;

	for (has_head = 0; has_head < 2; has_head++) {
		void *ways[] = { NULL, buffer, ends }, *outcome;
		pthread_t thread;

		OK(pipe(ends));
		OK(has_head ? ioctl(ends[0], I_PUSH, "nullmod") : 0);
		for (int way = 0; way < 3; way++) {
			OK(pthread_create(&thread, NULL, wait_for_ever, ways[way]) | usleep(30000));
			OK(pthread_cancel(thread));
			CHECK(pthread_join(thread, &outcome) == 0 && outcome == PTHREAD_CANCELED);
		}
		handle(SIGALRM, jump, 0);
		if (sigsetjmp(escape, 1) == 0) {
			OK(setitimer(ITIMER_REAL, &(struct itimerval){ .it_value = { 0, 50000 } }, NULL));
			wait_for_ever(NULL);
		}
		OK(close(ends[0]));
		IS(events(ends[1], 0), POLLHUP);
	}
}

TEST(a_number_that_was_closed_in_bulk_or_unseen_is_ordinary_again)
{
	for (int round = 0; round < 4; round++) {
		int fd = round % 2 ? device("echo", 0) : (pipe(ends), ends[0]), sockets[2];

		if (round < 2)
			closefrom(fd);
		else
			OK(syscall(SYS_close, fd));
		OK(socketpair(AF_UNIX, SOCK_STREAM, 0, sockets));
		IS(sockets[0], fd);
		WRITE(fd, "seen");
		READS(sockets[1], 9, "seen");
		OK(isastream(fd) | close(sockets[0]) | close(sockets[1]));
	}
}

TEST(pselect_sees_streams_and_a_hangup_is_no_exception)
{
	struct timeval limit = { 0, 50000 };
	int fd = device("echo", 0), sockets[2];
	fd_set set, except;

	FD_ZERO(&set);
	FD_SET(fd, &set);
	OK(pselect(fd + 1, &set, NULL, NULL, &(struct timespec){ 0, 1000 }, NULL));
	OK(socketpair(AF_UNIX, SOCK_STREAM, 0, sockets));
	OK(close(sockets[1]));
	except = set;
	FD_SET(fd, &set);
	FD_SET(sockets[0], &except);
	OK(select(64, &set, NULL, &except, &limit));
	OK(limit.tv_usec | close(sockets[0]));
}

TEST(a_device_is_there_for_access_lstat_and_fopen)
{
	const char *path = "/dev/streams/clone/echo";
	struct stat about;
	FILE *file;

	OK(access(path, R_OK | W_OK) | lstat(path, &about) | fstatat(AT_FDCWD, path, &about, 0));
	CHECK(S_ISCHR(about.st_mode) && (file = fopen(path, "r+")) != NULL);
	FAILS(access("/dev/streams/clone/nosuch", F_OK), ENOENT);
	CHECK(fputs("line\n", file) >= 0 && fflush(file) == 0 && fgets(buffer, 9, file));
	OK(strcmp(buffer, "line\n") | fclose(file));
}

TEST(select_sees_streams_whatever_its_count)
{
	/* A set of the usual size, and after it memory that is no part of it. */
	struct { fd_set set; char beyond[16384]; } sets;
	int fd = device("echo", 0);

	memset(&sets, 0xff, sizeof (sets));
	OK(pipe(ends));
	WRITE(ends[0], "x");
	FD_ZERO(&sets.set);
	FD_SET(fd, &sets.set);
	FD_SET(ends[1], &sets.set);
	/* Under a wrapper, the wrapper's own descriptors are up there. */
	IS(select(SCALED(100000, FD_SETSIZE), &sets.set, NULL, NULL, &(struct timeval){ 0, 0 }), 1);
	CHECK(FD_ISSET(ends[1], &sets.set) && !FD_ISSET(fd, &sets.set) && sets.beyond[0] != 0);
}

TEST(freopen_leads_to_a_stream_and_away_from_one)
{
	struct stat about;
	FILE *file = fopen("covered", "w");

	CHECK(fputs("kept", file) >= 0 && fflush(file) == 0);
	OK(pipe(ends) | fattach(ends[1], "covered"));
	CHECK(freopen("covered", "w", file) == file && fputs("sent", file) >= 0);
	OK(fclose(file) | fdetach("covered") | stat("covered", &about));
	READS(ends[0], 9, "sent");
	IS(about.st_size, 4);

	CHECK((file = fopen("/dev/streams/clone/echo", "r+")) && freopen(NULL, "r+b", file) == file);
	IS(isastream(fileno(file)), 1);
	CHECK(freopen("covered", "r", file) == file && fgets(buffer, 9, file));
	OK(strcmp(buffer, "kept") | isastream(fileno(file)) | fclose(file));
}
