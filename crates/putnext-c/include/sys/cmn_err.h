/* Messages for the console, which here is standard error. */
#ifndef PUTNEXT_SYS_CMN_ERR_H
#define PUTNEXT_SYS_CMN_ERR_H

#include <sys/types.h>
#include <putnext/host.h>

#define CE_CONT 0
#define CE_NOTE 1
#define CE_WARN 2
#define CE_PANIC 3
#define CE_IGNORE 4

#define PUTNEXT_LINE 1024

PUTNEXT_INLINE void
vcmn_err(int level, const char *format, va_list args)
{
	char text[PUTNEXT_LINE];

	__builtin_vsnprintf(text, sizeof (text), format, args);
	PUTNEXT_CALL(print)(PUTNEXT_HOST, level, text);
}

#define PUTNEXT_PRINT(level, format) \
	va_list args; \
	va_start(args, format); \
	vcmn_err(level, format, args); \
	va_end(args)

PUTNEXT_STATIC void cmn_err(int level, const char *format, ...) { PUTNEXT_PRINT(level, format); }
PUTNEXT_STATIC void uprintf(const char *format, ...) { PUTNEXT_PRINT(CE_CONT, format); }

PUTNEXT_STATIC __NORETURN void
panic(const char *format, ...)
{
	PUTNEXT_PRINT(CE_PANIC, format);
	__builtin_abort();
}

/* Standard output may be the stream's own data. */
#undef printf
#undef vprintf
#define printf uprintf
#define vprintf(format, args) vcmn_err(CE_CONT, format, args)
#define zcmn_err(zone, level, ...) cmn_err(level, __VA_ARGS__)
#define dev_err(dip, level, ...) cmn_err(level, __VA_ARGS__)

#endif
