/* Terminal settings and commands, with the layout and values of System V. */
#ifndef PUTNEXT_SYS_TERMIOS_H
#define PUTNEXT_SYS_TERMIOS_H

#include <sys/time.h>
#include <putnext/terminal.h>

typedef unsigned int tcflag_t;
typedef unsigned char cc_t;
typedef unsigned int speed_t;

#define NCC 8
#define NCCS 19

struct termios {
	tcflag_t c_iflag;
	tcflag_t c_oflag;
	tcflag_t c_cflag;
	tcflag_t c_lflag;
	cc_t c_cc[NCCS];
};

struct winsize {
	unsigned short ws_row;
	unsigned short ws_col;
	unsigned short ws_xpixel;
	unsigned short ws_ypixel;
};

/* Places in c_cc. VMIN and VTIME share theirs. */
#define VINTR 0
#define VQUIT 1
#define VERASE 2
#define VKILL 3
#define VEOF 4
#define VEOL 5
#define VEOL2 6
#define VSWTCH 7
#define VSTART 8
#define VSTOP 9
#define VSUSP 10
#define VDSUSP 11
#define VREPRINT 12
#define VDISCARD 13
#define VWERASE 14
#define VLNEXT 15
#define VSTATUS 16
#define VERASE2 17
#define VMIN 4
#define VTIME 5

/* Their usual contents. */
#define _POSIX_VDISABLE 0
#define CTRL(c) ((c) & 037)
#define CNUL 0
#define CDEL 0177
#define CESC '\\'
#define CINTR CTRL('c')
#define CQUIT 034
#define CERASE 0177
#define CERASE2 CTRL('h')
#define CKILL CTRL('u')
#define CEOT 04
#define CEOF 04
#define CEOL 0
#define CEOL2 0
#define CBRK 0377
#define CSTART CTRL('q')
#define CSTOP CTRL('s')
#define CSWTCH CTRL('z')
#define CNSWTCH 0
#define CSUSP CTRL('z')
#define CDSUSP CTRL('y')
#define CRPRNT CTRL('r')
#define CFLUSH CTRL('o')
#define CWERASE CTRL('w')
#define CLNEXT CTRL('v')
#define CSTATUS CTRL('t')

/* c_iflag */
#define IGNBRK 0x1
#define BRKINT 0x2
#define IGNPAR 0x4
#define PARMRK 0x8
#define INPCK 0x10
#define ISTRIP 0x20
#define INLCR 0x40
#define IGNCR 0x80
#define ICRNL 0x100
#define IUCLC 0x200
#define IXON 0x400
#define IXANY 0x800
#define IXOFF 0x1000
#define IMAXBEL 0x2000
#define DOSMODE 0x8000

/* c_oflag */
#define OPOST 0x1
#define OLCUC 0x2
#define ONLCR 0x4
#define OCRNL 0x8
#define ONOCR 0x10
#define ONLRET 0x20
#define OFILL 0x40
#define OFDEL 0x80
#define NLDLY 0x100
#define NL0 0
#define NL1 0x100
#define CRDLY 0x600
#define CR0 0
#define CR1 0x200
#define CR2 0x400
#define CR3 0x600
#define TABDLY 0x1800
#define TAB0 0
#define TAB1 0x800
#define TAB2 0x1000
#define TAB3 0x1800
#define XTABS 0x1800
#define BSDLY 0x2000
#define BS0 0
#define BS1 0x2000
#define VTDLY 0x4000
#define VT0 0
#define VT1 0x4000
#define FFDLY 0x8000
#define FF0 0
#define FF1 0x8000
#define PAGEOUT 0x10000
#define WRAP 0x20000

/* c_cflag */
#define CBAUD 0xf
#define CSIZE 0x30
#define CS5 0
#define CS6 0x10
#define CS7 0x20
#define CS8 0x30
#define CSTOPB 0x40
#define CREAD 0x80
#define PARENB 0x100
#define PARODD 0x200
#define HUPCL 0x400
#define CLOCAL 0x800
#define RCV1EN 0x1000
#define XMT1EN 0x2000
#define LOBLK 0x4000
#define XCLUDE 0x8000
#define CIBAUD 0xf0000
#define IBSHIFT 16
#define PAREXT 0x100000
#define CBAUDEXT 0x200000
#define CIBAUDEXT 0x400000
#define CRTSXOFF 0x40000000
#define CRTSCTS 0x80000000

/* Speeds. Those above CBAUD need CBAUDEXT. */
#define B0 0
#define B50 1
#define B75 2
#define B110 3
#define B134 4
#define B150 5
#define B200 6
#define B300 7
#define B600 8
#define B1200 9
#define B1800 10
#define B2400 11
#define B4800 12
#define B9600 13
#define B19200 14
#define B38400 15
#define B57600 16
#define B76800 17
#define B115200 18
#define B153600 19
#define B230400 20
#define B307200 21
#define B460800 22
#define B921600 23
#define B1000000 24
#define B1152000 25
#define B1500000 26
#define B2000000 27
#define B2500000 28
#define B3000000 29
#define B3500000 30
#define B4000000 31
#define EXTA B19200
#define EXTB B38400
#define SSPEED B1200

/* c_lflag */
#define ISIG 0x1
#define ICANON 0x2
#define XCASE 0x4
#define ECHO 0x8
#define ECHOE 0x10
#define ECHOK 0x20
#define ECHONL 0x40
#define NOFLSH 0x80
#define TOSTOP 0x100
#define ECHOCTL 0x200
#define ECHOPRT 0x400
#define ECHOKE 0x800
#define DEFECHO 0x1000
#define FLUSHO 0x2000
#define PENDIN 0x4000
#define IEXTEN 0x8000

#define IOCTYPE 0xff00
#define TIOC _TIOC
#define TCGETA (_TIOC | 1)
#define TCSETA (_TIOC | 2)
#define TCSETAW (_TIOC | 3)
#define TCSETAF (_TIOC | 4)
#define TCSBRK (_TIOC | 5)
#define TCXONC (_TIOC | 6)
#define TCFLSH (_TIOC | 7)
#define TIOCKBON (_TIOC | 8)
#define TIOCKBOF (_TIOC | 9)
#define KBENABLED (_TIOC | 10)
#define TCGETS (_TIOC | 13)
#define TCSETS (_TIOC | 14)
#define TCSETSW (_TIOC | 15)
#define TCSETSF (_TIOC | 16)
#define RTS_TOG (_TIOC | 33)
#define TIOCSWINSZ (_TIOC | 103)
#define TIOCGWINSZ (_TIOC | 104)
#define TIOCGSOFTCAR (_TIOC | 105)
#define TIOCSSOFTCAR (_TIOC | 106)
#define TCSANOW TCSETS
#define TCSADRAIN TCSETSW
#define TCSAFLUSH TCSETSF

#define TCIFLUSH 0
#define TCOFLUSH 1
#define TCIOFLUSH 2
#define TCOOFF 0
#define TCOON 1
#define TCIOFF 2
#define TCION 3

#define TIOCGETD (tIOC | 0)
#define TIOCSETD (tIOC | 1)
#define TIOCEXCL (tIOC | 13)
#define TIOCNXCL (tIOC | 14)
#define TIOCGPGRP (tIOC | 20)
#define TIOCSPGRP (tIOC | 21)
#define TIOCGSID (tIOC | 22)
#define TIOCSTI (tIOC | 23)
#define TIOCMSET (tIOC | 26)
#define TIOCMBIS (tIOC | 27)
#define TIOCMBIC (tIOC | 28)
#define TIOCMGET (tIOC | 29)
#define TIOCREMOTE (tIOC | 30)
#define TIOCSIGNAL (tIOC | 31)
#define TIOCSILOOP (tIOC | 109)
#define TIOCSTART (tIOC | 110)
#define TIOCSTOP (tIOC | 111)
#define TIOCNOTTY (tIOC | 113)
#define TIOCOUTQ (tIOC | 115)
#define TIOCCDTR (tIOC | 120)
#define TIOCSDTR (tIOC | 121)
#define TIOCCBRK (tIOC | 122)
#define TIOCSBRK (tIOC | 123)
#define TIOCSCTTY (tIOC | 132)
#define TIOCCILOOP (tIOC | 108)

#define LDOPEN (LDIOC | 0)
#define LDCLOSE (LDIOC | 1)
#define LDCHG (LDIOC | 2)
#define LDSMAP (LDIOC | 110)
#define LDGMAP (LDIOC | 111)
#define LDNMAP (LDIOC | 112)
#define LDEMAP (LDIOC | 113)
#define LDDMAP (LDIOC | 114)
#define DIOC ('d' << 8)
#define DIOCGETP (DIOC | 8)
#define DIOCSETP (DIOC | 9)
#define FIORDCHK ('f' << 8 | 3)

/* Modem lines. */
#define TIOCM_LE 0x1
#define TIOCM_DTR 0x2
#define TIOCM_RTS 0x4
#define TIOCM_ST 0x8
#define TIOCM_SR 0x10
#define TIOCM_CTS 0x20
#define TIOCM_CAR 0x40
#define TIOCM_RNG 0x80
#define TIOCM_DSR 0x100
#define TIOCM_CD TIOCM_CAR
#define TIOCM_RI TIOCM_RNG

#endif
