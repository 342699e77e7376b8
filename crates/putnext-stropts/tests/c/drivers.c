/* Opening, autopush, loop, mux and log. */
#include "check.h"
#include <sys/loop.h>
#include <sys/mux.h>
#include <sys/sad.h>
#include <sys/strlog.h>

static dev_t number_of(int fd)
{
	struct stat about;

	CHECK(fstat(fd, &about) == 0 && S_ISCHR(about.st_mode));
	return about.st_rdev;
}

TEST(a_minor_is_shared_and_a_clone_is_not) /* H4, H5 */
{
	int first = open("/dev/streams/echo/0", O_RDWR), second;

	OK(ioctl(first, I_PUSH, "testmod") | ioctl(first, TM_IOC_HANGUP, 0));
	second = open("/dev/streams/echo/0", O_RDWR);
	WRITE(first, "shared");
	READS(second, 9, "shared");
	IS(minor(number_of(device("echo", 0))), 1);
	OK(ioctl(first, TM_IOC_WRERR, EDOM));
	FAILS(open("/dev/streams/echo/0", O_RDWR), EIO);
	FAILS(open("/dev/streams/clone/nosuch", O_RDWR), ENXIO);
	FAILS(open("/dev/streams/nosuch", O_RDWR), ENOENT);
}

TEST(autopush_applies_to_first_opens) /* H3, H6 */
{
	int sad = open(ADMINDEV, O_RDWR), fd;
	struct stat echo;
	struct strapush entry = { SAP_RANGE, 0, 4, 4, 2, { "nullmod", "testmod" } }, got = { 0 };
	struct str_mlist names[] = { { "nullmod" }, { "nosuch" } };

	OK(ioctl(sad, SAD_VML, &(struct str_list){ 1, names }));
	IS(ioctl(sad, SAD_VML, &(struct str_list){ 2, names }), 1);
	FAILS(ioctl(sad, SAD_VML, &(struct str_list){ 0, names }), EINVAL);
	FAILS(ioctl(sad, SAD_SAP, bad), EFAULT);
	FAILS(ioctl(sad, SAD_SAP, &entry), EINVAL);
	OK(stat("/dev/streams/clone/echo", &echo));
	got.sap_major = entry.sap_major = major(echo.st_rdev);
	FAILS(ioctl(sad, SAD_SAP, &entry), ERANGE);
	entry.sap_lastminor = 6;
	FAILS(ioctl(open(USERDEV, O_RDWR), SAD_SAP, &entry), EPERM);
	OK(ioctl(sad, SAD_SAP, &entry));
	FAILS(str(sad, SAD_SAP, 0, &entry, sizeof (entry)), EEXIST);
	FAILS(ioctl(sad, SAD_GAP, &got), ENODEV);
	got.sap_minor = 5;
	OK(ioctl(sad, SAD_GAP, &got));
	OK(memcmp(&got, &entry, sizeof (got)));

	open("/dev/streams/echo/5", O_RDWR);
	fd = open("/dev/streams/echo/5", O_RDWR);
	IS(ioctl(fd, I_LIST, NULL), 3);
	OK(ioctl(fd, I_LOOK, buffer) | strcmp(buffer, "testmod"));
	entry.sap_cmd = SAP_CLEAR;
	entry.sap_minor = 5;
	FAILS(ioctl(sad, SAD_SAP, &entry), ERANGE);
	entry.sap_minor = 4;
	OK(ioctl(sad, SAD_SAP, &entry));
	FAILS(ioctl(sad, SAD_SAP, &entry), ENODEV);
}

TEST(loop_joins_two_opens) /* H27 */
{
	int a = device("loop", O_NONBLOCK), b = device("loop", 0), c = device("loop", 0);
	dev_t peer = number_of(b);

	FAILS(ioctl(a, LOOP_SET, 99), ENXIO);
	OK(str(a, LOOP_SET, 0, &peer, sizeof (peer)));
	FAILS(ioctl(c, LOOP_SET, minor(peer)), EBUSY);
	WRITE(c, "alone");
	FAILS(read(c, buffer, 9), ENXIO);
	FAILS(write(c, "x", 1), ENXIO);
	WRITE(b, "to a");
	READS(a, 9, "to a");
	OK(close(a));
	READS(b, 9, "");
}

TEST(a_close_drains_for_the_close_time_at_most) /* H8 */
{
	for (int is_cut_short = 0; is_cut_short < 2; is_cut_short++) {
		int a = device("loop", 0), b = device("loop", 0);
		struct timeval start, end;

		OK(ioctl(a, LOOP_SET, minor(number_of(b))));
		fill(a, 0);
		OK(ioctl(a, I_SETCLTIME, &(int){ is_cut_short ? 9999999 : 50 }));
		handle(SIGALRM, count_signal, 0);
		gettimeofday(&start, NULL);
		tick(is_cut_short * 50);
		OK(close(a));
		tick(0);
		gettimeofday(&end, NULL);
		CHECK((end.tv_sec - start.tv_sec) * 1000000 + end.tv_usec - start.tv_usec >= 45000);
		IS(events(b, 0), POLLHUP);
	}
}

TEST(a_child_does_not_wait_for_its_parents_output) /* H8 */
{
	int a = device("loop", 0), b = device("loop", 0);
	pid_t child;

	OK(ioctl(a, LOOP_SET, minor(number_of(b))));
	fill(a, 0);
	OK(ioctl(a, I_SETCLTIME, &(int){ 9999999 }));
	if ((child = fork()) == 0) {
		OK(close(a));
		execl("/bin/sh", "sh", "-c", "", NULL);
		_exit(1);
	}
	reap(child);
	OK(close(b));
}

TEST(a_link_is_checked) /* H49, H50 */
{
	int mux = device("mux", 0), lower = tested(), ends[2];

	OK(pipe(ends));
	FAILS(ioctl(mux, I_LINK, 99), EBADF);
	FAILS(ioctl(mux, I_LINK, 2), EINVAL);
	FAILS(ioctl(mux, I_LINK, mux), EINVAL);
	FAILS(ioctl(mux, I_LINK, device("mux", 0)), EINVAL);
	FAILS(ioctl(lower, I_LINK, mux), EINVAL);
	FAILS(ioctl(ends[0], I_LINK, lower), EINVAL);
	OK(ioctl(lower, TM_IOC_HANGUP, 0));
	FAILS(ioctl(mux, I_LINK, lower), EINVAL);
}

TEST(a_linked_stream_is_the_multiplexors) /* H2, H41, H51, H52, H53 */
{
	int mux = device("mux", 0), user = device("mux", 0), ends[2], id;
	struct pollfd one = { 0, POLLIN, 0 };

	OK(pipe(ends));
	CHECK((id = ioctl(mux, I_LINK, one.fd = ends[0])) > 0);
	FAILS(ioctl(mux, I_LINK, ends[0]), EINVAL);
	FAILS(read(ends[0], buffer, 1), EINVAL);
	FAILS(write(ends[0], "x", 1), EINVAL);
	FAILS(unread(ends[0]), EINVAL);
	FAILS(poll(&one, 1, 0), EINVAL);
	IS(one.revents, POLLNVAL);
	WRITE(user, "echoed");
	READS(user, 9, "echoed");
	OK(ioctl(user, MUX_UP, id));
	WRITE(user, "down");
	READS(ends[1], 9, "down");
	WRITE(ends[1], "up");
	READS(user, 9, "up");
	FAILS(ioctl(user, I_UNLINK, id), EINVAL);
	FAILS(ioctl(mux, I_PUNLINK, id), EINVAL);
	FAILS(ioctl(mux, I_UNLINK, 0), EINVAL);
	OK(ioctl(mux, I_UNLINK, id));
	OK(ioctl(mux, I_UNLINK, MUXID_ALL));
	READS(user, 9, "");
	WRITE(ends[1], "own");
	READS(ends[0], 9, "own");
}

TEST(only_persistent_links_outlast_their_stream) /* H52, H54 */
{
	int mux = device("mux", 0), brief[2], lasting[2], id;

	OK(pipe(brief) | pipe(lasting));
	CHECK(ioctl(mux, I_LINK, brief[0]) > 0);
	CHECK((id = ioctl(mux, I_PLINK, lasting[0])) > 0);
	OK(close(brief[0]) | close(lasting[0]));
	IS(events(brief[1], 0), 0);
	OK(close(mux));
	READS(brief[1], 9, "");
	IS(events(lasting[1], 0), 0);
	OK(ioctl(device("mux", 0), I_PUNLINK, id));
	IS(events(lasting[1], 0), POLLHUP);
}

TEST(the_log_takes_c_records) /* H56-H59 */
{
	int tracer = device("log", 0), writer = device("log", 0), flags = 0;
	struct trace_ids ids = { 44, -1, 5 };
	struct log_ctl header = { .level = 6, .flags = SL_TRACE, .pri = 3 };
	struct strbuf control = { sizeof (header), sizeof (header), (char *)&header }, text = ROOM(99);

	FAILS(ioctl(tracer, I_ERRLOG, 0), EINVAL);
	FAILS(str(tracer, I_TRCLOG, 0, NULL, 0), EINVAL);
	OK(str(tracer, I_TRCLOG, 0, &ids, sizeof (ids)));
	FAILS(str(tracer, I_CONSLOG, 0, NULL, 0), EBUSY);
	OK(putmsg(writer, &control, PART("filtered"), 0));
	header.level = 5;
	OK(putmsg(writer, &control, PART("heard"), 0));
	OK(getmsg(tracer, &control, &text, &flags));
	HOLDS(text, "heard\0");
	CHECK(header.mid == 44 && header.seq_no == 2 && header.pri == 3 && header.ttime > 0);
}
