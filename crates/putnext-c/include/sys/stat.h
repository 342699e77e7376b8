/* The kinds of device node. */
#ifndef PUTNEXT_SYS_STAT_H
#define PUTNEXT_SYS_STAT_H

#include <sys/types.h>

#ifndef S_IFCHR
#define S_IFCHR 0020000
#define S_IFBLK 0060000
#endif

#endif
