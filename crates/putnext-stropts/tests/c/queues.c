/* A program that uses nothing of the library but Plan 9's queues. */
#include <pthread.h>
#include <qio.h>
#include <stdio.h>

static void *produce(void *q)
{
	for (int round = 0; round < 1000; round++)
		qwrite(q, "0123456789", 10);
	qhangup(q, "done");
	return nil;
}

int main(void)
{
	Queue *q = qopen(64, 0, nil, nil);
	pthread_t producer;
	char bytes[99];
	static long total;

	pthread_create(&producer, NULL, produce, q);
	if (!waserror())
		for (;;)
			total += qread(q, bytes, sizeof (bytes));
	printf("%ld %s\n", total, qerrstr());
	pthread_join(producer, NULL);
	qfree(q);
	return 0;
}
