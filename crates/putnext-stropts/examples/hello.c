/* cc hello.c $(pkg-config --cflags --libs putnext-stropts) */
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stropts.h>
#include <unistd.h>

int main(void)
{
	char text[64];
	struct strbuf data = { sizeof (text), 0, text };
	struct pollfd ready = { 0, POLLIN, 0 };
	int fd = open("/dev/streams/clone/echo", O_RDWR), flags = 0;

	if (fd < 0 || ioctl(fd, I_PUSH, "hdlc") < 0 || ioctl(fd, I_FIND, "hdlc") != 1) {
		perror("echo");
		return 1;
	}
	ready.fd = fd;
	if (write(fd, "flushed", 7) < 0 || ioctl(fd, I_FLUSH, FLUSHRW) < 0)
		return 1;

	/* Each write goes down as a frame, comes back, and is one message again. */
	if (write(fd, "hello", 5) < 0 || write(fd, "world", 5) < 0)
		return 1;
	while (poll(&ready, 1, 0) > 0 && getmsg(fd, NULL, &data, &flags) >= 0)
		printf("[%.*s]\n", data.len, text);
	return close(fd);
}
