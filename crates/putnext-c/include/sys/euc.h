/* Extended Unix Code's shifts and widths. */
#ifndef PUTNEXT_SYS_EUC_H
#define PUTNEXT_SYS_EUC_H

#define SS2 0x8e
#define SS3 0x8f

#define NOTASCII(c) ((c) & 0200)
#define ISASCII(c) (!NOTASCII(c))
#define ISSET2(c) (((c) & 0xff) == SS2)
#define ISSET3(c) (((c) & 0xff) == SS3)

typedef struct {
	short _eucw1, _eucw2, _eucw3;
	short _scrw1, _scrw2, _scrw3;
	short _pcw;
	char _multibyte;
} eucwidth_t;

#endif
