/* The windowing terminal's commands, of which terminal modules answer JWINSIZE. */
#ifndef PUTNEXT_SYS_JIOCTL_H
#define PUTNEXT_SYS_JIOCTL_H

#define JTYPE ('j' << 8)
#define JBOOT (JTYPE | 1)
#define JTERM (JTYPE | 2)
#define JMPX (JTYPE | 3)
#define JTIMO (JTYPE | 4)
#define JWINSIZE (JTYPE | 5)
#define JTIMOM (JTYPE | 6)
#define JZOMBOOT (JTYPE | 7)
#define JAGENT (JTYPE | 9)
#define JTRUN (JTYPE | 10)
#define JXTPROTO (JTYPE | 11)

struct jwinsize {
	char bytesx;
	char bytesy;
	short bitsx;
	short bitsy;
};

#endif
