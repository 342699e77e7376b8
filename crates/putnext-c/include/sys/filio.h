/* Commands for any file. */
#ifndef PUTNEXT_SYS_FILIO_H
#define PUTNEXT_SYS_FILIO_H

#include <sys/ioccom.h>

#define FIOCLEX _IO('f', 1)
#define FIONCLEX _IO('f', 2)
#define FIOASYNC _IOW('f', 125, int)
#define FIONBIO _IOW('f', 126, int)
#define FIONREAD _IOR('f', 127, int)

#endif
