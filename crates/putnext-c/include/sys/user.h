/* What modules use from this header is in <sys/cred.h>. */
#pragma GCC system_header

#ifdef _SYS_PROCFS_H
/* The C library wants its own header of this name. On ARM, <signal.h> leads here. */
#include_next <sys/user.h>
#endif
#include <sys/cred.h>
