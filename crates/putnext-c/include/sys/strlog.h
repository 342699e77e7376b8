/* The log driver's records and commands, for modules and programs alike. */
#ifndef PUTNEXT_SYS_STRLOG_H
#define PUTNEXT_SYS_STRLOG_H

#include <sys/types.h>

#define SL_FATAL 0x01
#define SL_NOTIFY 0x02
#define SL_ERROR 0x04
#define SL_TRACE 0x08
#define SL_CONSOLE 0x10
#define SL_WARN 0x20
#define SL_NOTE 0x40

#define LOGCTL ('L' << 8)
#define I_TRCLOG (LOGCTL | 1)
#define I_ERRLOG (LOGCTL | 2)
#define I_CONSLOG (LOGCTL | 3)

#define NLOGARGS 3
#define LOGMSGSZ 1024

typedef struct log_ctl {
	short mid;
	short sid;
	char level;
	short flags;
	long ltime;
	long ttime;
	int seq_no;
	int pri;
} log_ctl_t;

typedef struct trace_ids {
	short ti_mid;
	short ti_sid;
	signed char ti_level;
} trace_ids_t;

#ifdef _KERNEL
#include <putnext/host.h>

PUTNEXT_INLINE int
vstrlog(int mid, int sid, int level, int flags, const char *format, va_list args)
{
	char text[LOGMSGSZ];

	__builtin_vsnprintf(text, sizeof (text), format, args);
	PUTNEXT_CALL(strlog)(mid, sid, level, flags, text);
	return (1);
}

PUTNEXT_STATIC int
strlog(int mid, int sid, int level, int flags, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	(void)vstrlog(mid, sid, level, flags, format, args);
	va_end(args);
	return (1);
}

#ifdef DEBUG
#define STRLOG strlog
#else
#define STRLOG 0 && strlog
#endif
#endif

#endif
