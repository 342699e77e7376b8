/* STREAMS for programs. */
#ifndef PUTNEXT_STROPTS_H
#define PUTNEXT_STROPTS_H

#include <sys/ioctl.h>
#include <sys/types.h>
#include <unistd.h>

#include <putnext/commands.h>

/* For I_ESETSIG and I_EGETSIG. A negative ss_pid is a process group. */
struct strsigset {
	int ss_pid;
	int ss_events;
};

#ifdef __cplusplus
extern "C" {
#endif

int isastream(int);
int fattach(int, const char *);
int fdetach(const char *);
int getmsg(int, struct strbuf *, struct strbuf *, int *);
int getpmsg(int, struct strbuf *, struct strbuf *, int *, int *);
int putmsg(int, const struct strbuf *, const struct strbuf *, int);
int putpmsg(int, const struct strbuf *, const struct strbuf *, int, int);

#ifdef __cplusplus
}
#endif

#endif
