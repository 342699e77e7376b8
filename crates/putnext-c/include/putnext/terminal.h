/* The terminal commands that System V has and Linux lacks. Programs and modules use the same numbers. */
#ifndef PUTNEXT_TERMINAL_H
#define PUTNEXT_TERMINAL_H

#include <sys/time.h>

/* The latest pulse, for TIOCGPPSEV. */
struct ppsclockev {
	struct timeval tv;
	unsigned int serial;
};

/* The cursor's place, for LDGETT and LDSETT. */
struct termcb {
	char st_flgs;
	char st_termt;
	char st_crow;
	char st_ccol;
	char st_vrow;
	char st_lrow;
};

#define _TIOC ('T' << 8)
#define tIOC ('t' << 8)
#define LDIOC ('D' << 8)

#define TCDSET (_TIOC | 32)
#define TIOCGPPS (_TIOC | 125)
#define TIOCSPPS (_TIOC | 126)
#define TIOCGPPSEV (_TIOC | 127)
#define LDGETT (LDIOC | 8)
#define LDSETT (LDIOC | 9)
#define TIOCHPCL (tIOC | 2)
#define TIOCGETP (tIOC | 8)
#define TIOCSETP (tIOC | 9)
#define TIOCSETN (tIOC | 10)
#define TIOCFLUSH (tIOC | 16)
#define TIOCSETC (tIOC | 17)
#define TIOCGETC (tIOC | 18)
#define TIOCGLTC (tIOC | 116)
#define TIOCSLTC (tIOC | 117)
#define TIOCLGET (tIOC | 124)
#define TIOCLSET (tIOC | 125)
#define TIOCLBIC (tIOC | 126)
#define TIOCLBIS (tIOC | 127)

#endif
