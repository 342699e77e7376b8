/* The state that terminal drivers have in common. */
#ifndef PUTNEXT_SYS_TTY_H
#define PUTNEXT_SYS_TTY_H

#include <sys/strtty.h>

typedef struct tty_common {
	int t_flags;
	queue_t *t_readq;
	queue_t *t_writeq;
	tcflag_t t_iflag;
	tcflag_t t_cflag;
	uchar_t t_stopc;
	uchar_t t_startc;
	struct winsize t_size;
	mblk_t *t_iocpending;
	kmutex_t t_excl;
} tty_common_t;

#define TS_XCLUDE 0x01
#define TS_SOFTCAR 0x02

#endif
