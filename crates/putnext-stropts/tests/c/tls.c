/* TLS on a socket. The argument is a certificate and key for localhost. */
#include "check.h"
#include <sys/socket.h>

TEST(tls_runs_between_processes_and_exit_loses_nothing)
{
	int ends[2];
	long total = 0, len;
	char module[4096];
	pid_t child;

	OK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
	if ((child = fork()) == 0) {
		snprintf(module, sizeof (module), "tls,role=server,cert=%s", arguments[1]);
		OK(close(ends[0]) | putnext_stream(ends[1]) | putnext_push(ends[1], module));
		READS(ends[1], 9, "go");
		for (int round = 0; round < 6; round++)
			IS(write(ends[1], buffer, sizeof (buffer)), sizeof (buffer));
		exit(0);
	}
	snprintf(module, sizeof (module), "tls,name=localhost,ca=%s", arguments[1]);
	OK(close(ends[1]) | putnext_stream(ends[0]) | putnext_push(ends[0], module));
	WRITE(ends[0], "go");
	while ((len = read(ends[0], buffer, sizeof (buffer))) > 0)
		total += len;
	CHECK(len == 0 && total == 6 * sizeof (buffer));
	reap(child);
}
