/* The terminal settings of Version 7 and BSD, for modules and for programs. */
#ifndef PUTNEXT_SYS_TTOLD_H
#define PUTNEXT_SYS_TTOLD_H

#include <sys/types.h>

#ifdef _KERNEL
#include <sys/termios.h>

/* Whether TIOCGETP and its kin have BSD's meaning. */
PUTNEXT_STATIC int sgttyb_handling = 1;
#else
#include <sys/ioctl.h>
#include <putnext/terminal.h>
#endif

struct sgttyb {
	char sg_ispeed;
	char sg_ospeed;
	char sg_erase;
	char sg_kill;
	int sg_flags;
};

struct tchars {
	char t_intrc;
	char t_quitc;
	char t_startc;
	char t_stopc;
	char t_eofc;
	char t_brkc;
};

struct ltchars {
	char t_suspc;
	char t_dsuspc;
	char t_rprntc;
	char t_flushc;
	char t_werasc;
	char t_lnextc;
};

struct ttysize {
	int ts_lines;
	int ts_cols;
};

#define TIOCSSIZE (_TIOC | 37)
#define TIOCGSIZE (_TIOC | 38)
#define TIOCSETX (tIOC | 34)
#define TIOCGETX (tIOC | 35)
#define STOPB 0x04
#define NOPOST 0x01
#define NOISIG 0x02

/* sg_flags */
#define O_TANDEM 0x1
#define O_CBREAK 0x2
#define O_LCASE 0x4
#define O_ECHO 0x8
#define O_CRMOD 0x10
#define O_RAW 0x20
#define O_ODDP 0x40
#define O_EVENP 0x80
#define O_HUPCL 0x1
#define O_ANYP 0xc0
#define O_NLDELAY 0x300
#define O_NL0 0
#define O_NL1 0x100
#define O_NL2 0x200
#define O_NL3 0x300
#define O_TBDELAY 0xc00
#define O_NOAL 0x800
#define O_TAB0 0
#define O_TAB1 0x400
#define O_TAB2 0x800
#define O_XTABS 0xc00
#define O_CRDELAY 0x3000
#define O_CR0 0
#define O_CR1 0x1000
#define O_CR2 0x2000
#define O_CR3 0x3000
#define O_VTDELAY 0x4000
#define O_FF0 0
#define O_FF1 0x4000
#define O_BSDELAY 0x8000
#define O_BS0 0
#define O_BS1 0x8000
#define O_ALLDELAY 0xff00
#define O_CRTBS 0x10000
#define O_PRTERA 0x20000
#define O_CRTERA 0x40000
#define O_TILDE 0x80000
#define O_MDMBUF 0x100000
#define O_LITOUT 0x200000
#define O_TOSTOP 0x400000
#define O_FLUSHO 0x800000
#define O_NOHANG 0x1000000
#define O_L001000 0x2000000
#define O_CRTKIL 0x4000000
#define O_PASS8 0x8000000
#define O_CTLECH 0x10000000
#define O_PENDIN 0x20000000
#define O_DECCTQ 0x40000000
#define O_NOFLSH 0x80000000

/* The high half of those, as TIOCLGET gives it. */
#define LCRTBS 0x1
#define LPRTERA 0x2
#define LCRTERA 0x4
#define LTILDE 0x8
#define LMDMBUF 0x10
#define LLITOUT 0x20
#define LTOSTOP 0x40
#define LFLUSHO 0x80
#define LNOHANG 0x100
#define LCRTKIL 0x400
#define LPASS8 0x800
#define LCTLECH 0x1000
#define LPENDIN 0x2000
#define LDECCTQ 0x4000
#define LNOFLSH 0x8000

/* Line disciplines. */
#define OTTYDISC 0
#define NETLDISC 1
#define NTTYDISC 2
#define TABLDISC 3
#define NTABLDISC 4
#define MOUSELDISC 5
#define KBDLDISC 6

#endif
