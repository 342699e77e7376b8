/* Error numbers: this system's, since programs will see them. There is no errno variable. */
#ifndef PUTNEXT_SYS_ERRNO_H
#define PUTNEXT_SYS_ERRNO_H

#include <sys/types.h>
#include <linux/errno.h>

#ifndef ENOTSUP
#define ENOTSUP EOPNOTSUPP
#endif

#endif
