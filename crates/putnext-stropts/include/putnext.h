/* What putnext adds to <stropts.h>. Each call gives 0, or -1 and an errno. */
#ifndef PUTNEXT_H
#define PUTNEXT_H

#include <sys/stropts.h>

#ifdef __cplusplus
extern "C" {
#endif

struct putnext_linkage;

/* Turns a descriptor of a stream socket, terminal, pipe or file into a stream, in place. */
int putnext_stream(int fd);

/* As I_PUSH, but with options as in a stack string: "tls,name=example.org". */
int putnext_push(int fd, const char *module);

/* Makes the modules and drivers of a shared object known by their names. */
int putnext_load(const char *path);

/* The same for one that is linked in, and was compiled with -DPUTNEXT_MODULE=NAME: give &NAME. */
int putnext_link(struct putnext_linkage *module);

/* Says why this thread's last call on a stream failed. The text lasts until its next. */
const char *putnext_reason(void);

#ifdef __cplusplus
}
#endif

#endif
