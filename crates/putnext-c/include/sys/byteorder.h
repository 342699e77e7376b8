/* Conversions between byte orders. */
#ifndef PUTNEXT_SYS_BYTEORDER_H
#define PUTNEXT_SYS_BYTEORDER_H

#include <sys/types.h>

extern uint16_t htons(uint16_t), ntohs(uint16_t);
extern uint32_t htonl(uint32_t), ntohl(uint32_t);

#define BSWAP_8(x) ((x) & 0xff)
#define BSWAP_16(x) __builtin_bswap16(x)
#define BSWAP_32(x) __builtin_bswap32(x)
#define BSWAP_64(x) __builtin_bswap64(x)

#ifdef _LITTLE_ENDIAN
#define PUTNEXT_BIG(bits, x) BSWAP_##bits(x)
#define PUTNEXT_LITTLE(bits, x) ((uint##bits##_t)(x))
#else
#define PUTNEXT_BIG(bits, x) ((uint##bits##_t)(x))
#define PUTNEXT_LITTLE(bits, x) BSWAP_##bits(x)
#endif

#define BE_16(x) PUTNEXT_BIG(16, x)
#define BE_32(x) PUTNEXT_BIG(32, x)
#define BE_64(x) PUTNEXT_BIG(64, x)
#define LE_16(x) PUTNEXT_LITTLE(16, x)
#define LE_32(x) PUTNEXT_LITTLE(32, x)
#define LE_64(x) PUTNEXT_LITTLE(64, x)
#define htonll(x) BE_64(x)
#define ntohll(x) BE_64(x)

#endif
