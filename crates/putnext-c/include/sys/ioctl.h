/* All the terminal and file commands. */
#ifndef PUTNEXT_SYS_IOCTL_H
#define PUTNEXT_SYS_IOCTL_H

#include <sys/filio.h>
#include <sys/termio.h>
#include <sys/ttold.h>

#endif
