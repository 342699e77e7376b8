/* Streams between processes. The program runs itself, with a part to play as its argument. */
#include "check.h"
#include <sys/socket.h>
#include <sys/strlog.h>
#include <sys/syscall.h>

#define MOST_CLIENTS 100
#define CLIENTS SCALED(MOST_CLIENTS, 4)
#define MESSAGES SCALED(300, 30)
#define CHILD(child) if ((child = fork()) == 0)
#define FIFO "/dev/streams/fifo/7"

/* At an exit, valgrind would miss the memory of the parent's other threads. */
static void leave(void)
{
	execl("/bin/true", "true", NULL);
	_exit(1);
}

static void expect(int fd, const char *control, const char *data, int band)
{
	struct strbuf parts[2] = { ROOM(99), ROOM(99) };
	const char *texts[2] = { control, data };
	int flags = MSG_ANY, got = 0;

	OK(getpmsg(fd, &parts[0], &parts[1], &got, &flags));
	IS(flags == MSG_HIPRI ? -1 : got, band);
	for (int part = 0; part < 2; part++) {
		IS(parts[part].len, texts[part] ? (long)strlen(texts[part]) : -1);
		CHECK(!texts[part] || memcmp(parts[part].buf, texts[part], parts[part].len) == 0);
	}
}

static int named_pipe(const char *name, const char *module)
{
	int ends[2];

	OK(close(creat(name, 0644)) | pipe(ends));
	OK(module ? ioctl(ends[1], I_PUSH, module) : 0);
	OK(fattach(ends[1], name) | close(ends[1]));
	return ends[0];
}

TEST(messages_keep_their_parts_and_bands_in_both_directions)
{
	for (int side = 0; side < 2; side++) {
		int ends[2], fd;
		pid_t child;

		OK(pipe(ends));
		CHILD(child) {
			fd = ends[1 - side];
			WRITE(fd, "one");
			OK(putmsg(fd, PART("ctl"), PART("two"), 0) | putmsg(fd, PART("alone"), NULL, 0));
			OK(putpmsg(fd, NULL, PART("band"), 3, MSG_BAND) | putmsg(fd, PART("hi"), PART("gh"), RS_HIPRI));
			OK(putmsg(fd, NULL, PART(""), 0));
			WRITE(fd, "last");
			leave();
		}
		OK(close(ends[1 - side]));
		reap(child);
		IS(unread(fd = ends[side]), 7);
		IS(events(fd, POLLIN | POLLPRI), POLLPRI | POLLHUP);
		expect(fd, "hi", "gh", -1);
		expect(fd, NULL, "band", 3);
		expect(fd, NULL, "one", 0);
		FAILS(read(fd, buffer, 9), EBADMSG);
		expect(fd, "ctl", "two", 0);
		expect(fd, "alone", NULL, 0);
		expect(fd, NULL, "", 0);
		READS(fd, 1, "l");
		expect(fd, NULL, "ast", 0);
		expect(fd, "", "", 0);
	}
}

TEST(a_program_without_the_library_sees_plain_bytes_and_makes_plain_messages)
{
	int there[2], back[2];
	pid_t child;

	OK(pipe(there) | pipe(back));
	OK(putmsg(there[1], PART("ctl"), PART("a"), 0) | putmsg(there[1], PART("alone"), NULL, 0));
	OK(putpmsg(there[1], NULL, PART("b"), 1, MSG_BAND) | close(there[1]));
	WRITE(back[1], "before");
	CHILD(child) {
		CHECK(dup2(there[0], 0) == 0 && dup2(back[1], 1) == 1);
		execl("/bin/cat", "cat", NULL);
	}
	reap(child);
	OK(putmsg(back[1], PART("ctl"), PART("after"), 0));
	expect(back[0], NULL, "before", 0);
	expect(back[0], NULL, "ab", 0);
	expect(back[0], "ctl", "after", 0);
}

TEST(an_end_works_both_ways_after_exec_and_passes_descriptors)
{
	struct strrecvfd got;
	int ends[2];
	pid_t child;

	if (arguments[1] != NULL) {
		int echo = device("echo", 0);

		expect(0, "open", "echo", 0);
		OK(ioctl(1, I_SENDFD, echo) | close(echo));
		READS(0, 9, "");
		leave();
	}
	OK(pipe(ends));
	CHILD(child) {
		CHECK(dup2(ends[1], 0) == 0 && dup2(ends[1], 1) == 1);
		OK(close(ends[0]) | close(ends[1]));
		execl(arguments[0], arguments[0], "2", NULL);
	}
	OK(close(ends[1]) | putmsg(ends[0], PART("open"), PART("echo"), 0) | ioctl(ends[0], I_RECVFD, &got));
	OK(putmsg(got.fd, PART("there"), PART("and back"), 0));
	expect(got.fd, "there", "and back", 0);
	OK(close(ends[0]));
	reap(child);
	READS(got.fd, 9, "");
}

TEST(a_module_runs_in_the_process_that_pushed_it)
{
	int ends[2];
	pid_t child;

	OK(pipe(ends));
	CHILD(child) {
		OK(close(ends[0]) | ioctl(ends[1], I_PUSH, "lines"));
		WRITE(ends[1], "out");
		expect(ends[1], NULL, "in", 0);
		OK(close(ends[1]));
		leave();
	}
	OK(close(ends[1]));
	READS(ends[0], 9, "out\n");
	WRITE(ends[0], "in\n");
	READS(ends[0], 9, "");
	reap(child);
}

TEST(a_reader_that_is_used_to_waiting_still_sees_plain_bytes_and_its_flags)
{
	int ends[2], one = 1;
	pid_t child;

	OK(pipe(ends));
	for (int round = 0; round < 2; round++) {
		CHILD(child) {
			OK(usleep(50000));
			WRITE(ends[1], "late");
			leave();
		}
		READS(ends[0], 9, "late");
		reap(child);
		/* Raw calls stand for another program. */
		if (round == 0) {
			IS(syscall(SYS_write, ends[1], "plain", 5), 5);
			READS(ends[0], 9, "plain");
		} else {
			OK(syscall(SYS_ioctl, ends[0], FIONBIO, &one));
			FAILS(read(ends[0], buffer, 9), EAGAIN);
		}
	}
}

TEST(many_writers_and_a_slow_reader_lose_and_mix_nothing)
{
	int ends[2], next[4] = { 0 }, flags = 0, number[2];
	struct strbuf control = { sizeof (number), sizeof (number), (char *)number }, data = { 4096, 0, buffer };

	OK(pipe(ends));
	for (number[0] = 0; number[0] < 4; number[0]++) {
		if (fork() != 0)
			continue;
		for (number[1] = 0; number[1] < MESSAGES; number[1]++) {
			memset(buffer, number[1], data.len = number[1] * 13);
			OK(putpmsg(ends[1], &control, &data, number[0] / 2, MSG_BAND));
		}
		leave();
	}
	OK(close(ends[1]));
	while (getmsg(ends[0], &control, &data, &flags) == 0 && control.len > 0) {
		CHECK(number[1] == next[number[0]]++ && data.len == number[1] * 13);
		CHECK(data.len == 0 || (buffer[0] == (char)number[1] && buffer[data.len - 1] == buffer[0]));
	}
	for (int writer = 0; writer < 4; writer++)
		CHECK(next[writer] == MESSAGES && wait(&flags) > 0 && flags == 0);
}

TEST(a_named_server_serves_many_clients_at_once_and_outlives_those_that_are_killed)
{
	int server = named_pipe("server", "connld"), fds[MOST_CLIENTS], flags = 0, file[2];
	pid_t clients[MOST_CLIENTS], child;
	struct strrecvfd got;

	for (int client = 0; client < CLIENTS; client++) {
		CHILD(clients[client]) {
			/* Each is a new program, and shares nothing with the server. */
			closefrom(3);
			execl("./client", "client", "server", NULL);
			_exit(1);
		}
	}
	for (int client = 0; client < CLIENTS; client++) {
		OK(ioctl(server, I_RECVFD, &got));
		CHECK(got.uid == geteuid() && (fds[client] = got.fd) >= 0);
	}
	for (int client = 0; client < CLIENTS; client++) {
		struct strbuf control = { sizeof (child), 0, (char *)&child }, data = { 4096, 0, buffer };

		OK(getmsg(fds[client], &control, &data, &flags));
		if (client % 10 == 0) {
			WRITE(fds[client], "flood");
			for (int count = 0; count < client + 5; count++)
				OK(getmsg(fds[client], &control, &data, &flags));
			OK(kill(child, SIGKILL));
			do
				OK(getmsg(fds[client], &control, &data, &flags));
			while (control.len == sizeof (child) && data.len == 1000);
			CHECK(control.len == 0 && data.len == 0 && waitpid(child, NULL, 0) == child);
			continue;
		}
		WRITE(fds[client], "serve");
		OK(pipe2(file, 0));
		IS(write(file[1], &child, sizeof (child)), sizeof (child));
		OK(ioctl(fds[client], I_SENDFD, file[0]) | close(file[0]) | close(file[1]));
		reap(child);
	}
	for (int client = 0; client < CLIENTS; client++)
		OK(close(fds[client]));
}

TEST(a_name_outlives_its_maker_and_lapses_with_the_far_end)
{
	int done[2], fd;
	FILE *file;
	pid_t child;

	OK(pipe2(done, 0));
	CHILD(child) {
		fd = named_pipe("name", NULL);
		if (fork() != 0)
			leave();
		READS(fd, 99, "printed 1");
		OK(close(fd));
		WRITE(done[1], "done");
		leave();
	}
	reap(child);
	CHECK((file = fopen("name", "w")) != NULL && isastream(fileno(file)) == 1);
	CHECK(fprintf(file, "printed %d", 1) > 0 && fclose(file) == 0);
	READS(done[0], 9, "done");
	IS(isastream(fd = open("name", O_RDONLY)), 0);
	OK(close(fd) | close(done[0]) | close(done[1]));
}

TEST(a_name_admits_only_whom_its_file_does_and_another_process_can_detach_it)
{
	int server, go[2];
	pid_t child;

	OK(pipe(go));
	CHILD(child) {
		READS(go[0], 9, "go");
		OK(geteuid() == 0 ? setuid(65533) : 0);
		FAILS(open("private", O_RDWR), EACCES);
		IS(isastream(open("public", O_RDONLY)), 1);
		leave();
	}
	server = named_pipe("private", "connld");
	named_pipe("public", "connld");
	OK(chmod("private", 0400) | chmod("public", 0444));
	WRITE(go[1], "go");
	reap(child);
	IS(unread(server), 0);
	CHILD(child) {
		closefrom(3);
		execl("./client", "client", "private", "detach", NULL);
		_exit(1);
	}
	reap(child);
	READS(server, 9, "");
}

/* The third word of a pipe's memory is its inode. An earlier pipe's memory may go at any moment. */
static ino_t inode_at(unsigned long start)
{
	ino_t words[3];
	int memory = open("/proc/self/mem", O_RDONLY);
	ssize_t got = pread(memory, words, sizeof (words), (off_t)start);

	OK(close(memory));
	return got == sizeof (words) ? words[2] : 0;
}

TEST(a_peer_that_spoils_the_shared_memory_fails_only_its_stream)
{
	for (int round = 0; round < SCALED(40, 4); round++) {
		int ends[2], flags = 0, outcome = 0;
		struct strbuf control = ROOM(99), data = ROOM(99);
		unsigned long start, memory = 0;
		struct stat about;
		FILE *maps;

		OK(pipe(ends) | fcntl(ends[0], F_SETFL, O_NONBLOCK) | fstat(ends[0], &about));
		OK(putmsg(ends[1], PART("ctl"), PART("data"), 0) | putpmsg(ends[1], NULL, PART("band"), 1, MSG_BAND));
		for (maps = fopen("/proc/self/maps", "r"); fgets(buffer, 999, maps) != NULL;)
			if (strstr(buffer, "putnext-pipe") && sscanf(buffer, "%lx", &start) && inode_at(start) == about.st_ino)
				memory = start;
		OK(fclose(maps));
		/* The first round overwrites the records, and each other some word of one. */
		if (round == 0)
			memset((char *)memory + 4096, 0xa5, 4096);
		else
			((unsigned *)(memory + 4096))[round % 24] = (unsigned)round * 0x9e3779b9U >> round % 29;
		for (int count = 0; count < 99 && outcome >= 0; count++)
			outcome = getmsg(ends[0], &control, &data, &flags);
		CHECK(round > 0 || (outcome < 0 && errno == EPROTO && events(ends[0], 0) == POLLERR));
		OK(close(ends[0]) | close(ends[1]));
	}
}

TEST(a_fifo_joins_processes_that_open_it_apart)
{
	struct strrecvfd got;
	int fd;
	pid_t child;

	CHILD(child) {
		OK(putmsg(fd = open(FIFO, O_WRONLY), PART("ctl"), PART("data"), 0));
		WRITE(fd, "more");
		OK(ioctl(fd, I_SENDFD, 2));
		leave();
	}
	fd = open(FIFO, O_RDONLY);
	reap(child);
	expect(fd, "ctl", "data", 0);
	expect(fd, NULL, "more", 0);
	OK(ioctl(fd, I_RECVFD, &got) | close(got.fd));
	READS(fd, 9, "");
}

TEST(a_logger_hears_another_process)
{
	struct log_ctl header = { .flags = SL_ERROR };
	struct strbuf control = { sizeof (header), sizeof (header), (char *)&header }, text = ROOM(99);
	int logger = device("log", 0), flags = 0;
	pid_t child;

	OK(str(logger, I_ERRLOG, 0, NULL, 0));
	CHILD(child) {
		OK(close(logger) | putmsg(device("log", 0), &control, PART("afar"), 0));
		leave();
	}
	reap(child);
	OK(getmsg(logger, &control, &text, &flags));
	HOLDS(text, "afar\0");
}

TEST(a_child_does_not_send_again_what_its_parent_had_queued)
{
	int ends[2], total = 0, count;
	pid_t child;

	OK(pipe(ends) | ioctl(ends[1], I_PUSH, "nullmod") | fcntl(ends[1], F_SETFL, O_NONBLOCK));
	while ((count = write(ends[1], buffer, 1000)) > 0)
		total += count;
	OK(fcntl(ends[1], F_SETFL, 0));
	CHILD(child) {
		WRITE(ends[1], "x");
		OK(close(ends[1]));
		leave();
	}
	for (total++; total > 0; total -= count)
		CHECK((count = read(ends[0], buffer, 999)) > 0);
	reap(child);
	OK(total | close(ends[1]));
	READS(ends[0], 9, "");
}
