/* Byte order and word size. */
#ifndef PUTNEXT_SYS_ISA_DEFS_H
#define PUTNEXT_SYS_ISA_DEFS_H

#if __SIZEOF_POINTER__ != 8
#error "putnext runs C modules on 64-bit systems only"
#endif

#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
#ifndef _LITTLE_ENDIAN
#define _LITTLE_ENDIAN
#endif
#define _BIT_FIELDS_LTOH
#else
#ifndef _BIG_ENDIAN
#define _BIG_ENDIAN
#endif
#define _BIT_FIELDS_HTOL
#endif

#define _LONG_ALIGNMENT 8
#define _LONG_LONG_ALIGNMENT 8
#define _LONG_LONG_ALIGNMENT_32 4
#define _POINTER_ALIGNMENT 8
#define _MAX_ALIGNMENT 16
#define _LONGLONG_TYPE

#endif
