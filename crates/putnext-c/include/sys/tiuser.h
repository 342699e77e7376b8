/* The transport interface's errors and flags. */
#ifndef PUTNEXT_SYS_TIUSER_H
#define PUTNEXT_SYS_TIUSER_H

#include <sys/types.h>

/* Errors. */
#define TBADADDR 1
#define TBADOPT 2
#define TACCES 3
#define TBADF 4
#define TNOADDR 5
#define TOUTSTATE 6
#define TBADSEQ 7
#define TSYSERR 8
#define TLOOK 9
#define TBADDATA 10
#define TBUFOVFLW 11
#define TFLOW 12
#define TNODATA 13
#define TNODIS 14
#define TNOUDERR 15
#define TBADFLAG 16
#define TNOREL 17
#define TNOTSUPPORT 18
#define TSTATECHNG 19
#define TNOSTRUCTYPE 20
#define TBADNAME 21
#define TBADQLEN 22
#define TADDRBUSY 23
#define TINDOUT 24
#define TPROVMISMATCH 25
#define TRESQLEN 26
#define TRESADDR 27
#define TQFULL 28
#define TPROTO 29

/* Kinds of service. */
#define T_COTS 1
#define T_COTS_ORD 2
#define T_CLTS 3

/* Flags for data and options. */
#define T_MORE 0x1
#define T_EXPEDITED 0x2
#define T_NEGOTIATE 0x4
#define T_CHECK 0x8
#define T_DEFAULT 0x10
#define T_SUCCESS 0x20
#define T_FAILURE 0x40
#define T_CURRENT 0x80
#define T_PARTSUCCESS 0x100
#define T_READONLY 0x200
#define T_NOTSUPPORT 0x400
#define T_INFINITE (-1)
#define T_INVALID (-2)

struct netbuf {
	unsigned int maxlen;
	unsigned int len;
	char *buf;
};

#endif
