/* The system's header, with the names that kernel source adds. */
#ifndef PUTNEXT_NETINET_IN_H
#define PUTNEXT_NETINET_IN_H

#pragma GCC system_header

#include <sys/types.h>
#include_next <netinet/in.h>
#include <sys/byteorder.h>

typedef uint32_t ipaddr_t;
typedef struct in6_addr in6_addr_t;

#define IPPROTO_GGP 3

#endif
