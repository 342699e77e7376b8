/* Sizes and limits. */
#ifndef PUTNEXT_SYS_PARAM_H
#define PUTNEXT_SYS_PARAM_H

#include <sys/types.h>
#include <putnext/host.h>

#define HZ 100
PUTNEXT_STATIC int hz = HZ;

#define NBBY 8
#define NBPW sizeof (int)
#define PAGESIZE 4096
#define PAGEOFFSET (PAGESIZE - 1)
#define MAXPATHLEN 1024
#define MAXNAMELEN 256
#define MAXBSIZE 8192
#define DEV_BSIZE 512
#define NODEV ((dev_t)-1)
#define PZERO 25
#define PCATCH 0x100
#define CANBSIZ 256
#define _TTY_BUFSIZ 2048
#define _POSIX_VDISABLE 0

/* The system's own limits.h may have given these. */
#undef MAX_INPUT
#undef MAX_CANON
#define MAX_INPUT 512
#define MAX_CANON 256

#ifndef MIN
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#endif
#ifndef MAX
#define MAX(a, b) ((a) < (b) ? (b) : (a))
#endif

#endif
