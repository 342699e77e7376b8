/* A child leaves its output to exit: to a handler that is older than any stream, and to stdio. */
#include <stdio.h>
#include <stdlib.h>
#include <stropts.h>

static pid_t child = -1;

static void say_goodbye(void)
{
	if (child == 0 && write(1, "handler\n", 8) != 8)
		_exit(1);
}

int main(void)
{
	int ends[2], count;
	char text[99];

	if (atexit(say_goodbye) != 0 || pipe(ends) != 0 || (child = fork()) < 0)
		return 1;
	if (child == 0)
		return dup2(ends[1], 1) != 1 || ioctl(1, I_PUSH, "nullmod") != 0 || puts("buffered") < 0;
	close(ends[1]);
	while ((count = read(ends[0], text, sizeof (text))) > 0)
		fwrite(text, 1, count, stdout);
	return 0;
}
