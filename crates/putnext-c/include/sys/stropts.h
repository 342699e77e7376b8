/* The stream head's commands, for modules and programs alike. */
#ifndef PUTNEXT_SYS_STROPTS_H
#define PUTNEXT_SYS_STROPTS_H

#include <sys/types.h>

#ifndef PUTNEXT_T_SCALAR
#define PUTNEXT_T_SCALAR
typedef int t_scalar_t;
typedef unsigned int t_uscalar_t;
#endif

#define FMNAMESZ 8

/* A program may have its own STR. */
#define PUTNEXT_STR ('S' << 8)
#ifdef _KERNEL
#define STR PUTNEXT_STR
#endif
#define I_NREAD (PUTNEXT_STR | 1)
#define I_PUSH (PUTNEXT_STR | 2)
#define I_POP (PUTNEXT_STR | 3)
#define I_LOOK (PUTNEXT_STR | 4)
#define I_FLUSH (PUTNEXT_STR | 5)
#define I_SRDOPT (PUTNEXT_STR | 6)
#define I_GRDOPT (PUTNEXT_STR | 7)
#define I_STR (PUTNEXT_STR | 8)
#define I_SETSIG (PUTNEXT_STR | 9)
#define I_GETSIG (PUTNEXT_STR | 10)
#define I_FIND (PUTNEXT_STR | 11)
#define I_LINK (PUTNEXT_STR | 12)
#define I_UNLINK (PUTNEXT_STR | 13)
#define I_RECVFD (PUTNEXT_STR | 14)
#define I_PEEK (PUTNEXT_STR | 15)
#define I_FDINSERT (PUTNEXT_STR | 16)
#define I_SENDFD (PUTNEXT_STR | 17)
#define I_SWROPT (PUTNEXT_STR | 19)
#define I_GWROPT (PUTNEXT_STR | 20)
#define I_LIST (PUTNEXT_STR | 21)
#define I_PLINK (PUTNEXT_STR | 22)
#define I_PUNLINK (PUTNEXT_STR | 23)
#define I_ANCHOR (PUTNEXT_STR | 24)
#define I_FLUSHBAND (PUTNEXT_STR | 28)
#define I_CKBAND (PUTNEXT_STR | 29)
#define I_GETBAND (PUTNEXT_STR | 30)
#define I_ATMARK (PUTNEXT_STR | 31)
#define I_SETCLTIME (PUTNEXT_STR | 32)
#define I_GETCLTIME (PUTNEXT_STR | 33)
#define I_CANPUT (PUTNEXT_STR | 34)
#define I_SERROPT (PUTNEXT_STR | 35)
#define I_GERROPT (PUTNEXT_STR | 36)
#define I_ESETSIG (PUTNEXT_STR | 37)
#define I_EGETSIG (PUTNEXT_STR | 38)
#define I_GETPMSG (PUTNEXT_STR | 40)
#define I_PUTPMSG (PUTNEXT_STR | 41)

/* Read modes. */
#define RNORM 0x00
#define RMSGD 0x01
#define RMSGN 0x02
#define RMODEMASK 0x03
#define RPROTDAT 0x04
#define RPROTDIS 0x08
#define RPROTNORM 0x10
#define RPROTMASK 0x1c
#define RFLUSHPCPROT 0x20
#define RFLUSHMASK 0x20

/* Write modes. */
#define SNDZERO 0x01
#define SNDPIPE 0x02
#define SNDHOLD 0x04

/* Error modes. */
#define RERRNORM 0x01
#define RERRNONPERSIST 0x02
#define RERRMASK 0x03
#define WERRNORM 0x04
#define WERRNONPERSIST 0x08
#define WERRMASK 0x0c

#define FLUSHR 0x01
#define FLUSHW 0x02
#define FLUSHRW 0x03
#define FLUSHBAND 0x04

/* Events for I_SETSIG. */
#define S_INPUT 0x001
#define S_HIPRI 0x002
#define S_OUTPUT 0x004
#define S_MSG 0x008
#define S_ERROR 0x010
#define S_HANGUP 0x020
#define S_RDNORM 0x040
#define S_WRNORM S_OUTPUT
#define S_RDBAND 0x080
#define S_WRBAND 0x100
#define S_BANDURG 0x200
#define S_ALL 0x3ff

/* For getmsg, putmsg and their banded forms. */
#define RS_HIPRI 0x01
#define MSG_HIPRI 0x01
#define MSG_ANY 0x02
#define MSG_BAND 0x04
#define MORECTL 1
#define MOREDATA 2

#define ANYMARK 0x01
#define LASTMARK 0x02
#define MUXID_ALL (-1)
#define INFTIM (-1)

struct strbuf {
	int maxlen;
	int len;
	char *buf;
};

struct strioctl {
	int ic_cmd;
	int ic_timout;
	int ic_len;
	char *ic_dp;
};

struct strpeek {
	struct strbuf ctlbuf;
	struct strbuf databuf;
	t_uscalar_t flags;
};

struct strfdinsert {
	struct strbuf ctlbuf;
	struct strbuf databuf;
	t_uscalar_t flags;
	int fildes;
	int offset;
};

struct strpmsg {
	struct strbuf ctlbuf;
	struct strbuf databuf;
	int band;
	int flags;
};

struct strrecvfd {
	int fd;
	uid_t uid;
	gid_t gid;
	char fill[8];
};

struct str_mlist {
	char l_name[FMNAMESZ + 1];
};

struct str_list {
	int sl_nmods;
	struct str_mlist *sl_modlist;
};

struct bandinfo {
	unsigned char bi_pri;
	int bi_flag;
};

#endif
