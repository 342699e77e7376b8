/* Ethernet's addresses and header. */
#ifndef PUTNEXT_SYS_ETHERNET_H
#define PUTNEXT_SYS_ETHERNET_H

#include <sys/types.h>

#define ETHERADDRL 6
#define ETHERFCSL 4
#define ETHERMTU 1500
#define ETHERMIN 60
#define ETHERMAX 1514

#define ETHERTYPE_PUP 0x0200
#define ETHERTYPE_IP 0x0800
#define ETHERTYPE_ARP 0x0806
#define ETHERTYPE_REVARP 0x8035
#define ETHERTYPE_AT 0x809b
#define ETHERTYPE_AARP 0x80f3
#define ETHERTYPE_VLAN 0x8100
#define ETHERTYPE_IPV6 0x86dd
#define ETHERTYPE_PPPOED 0x8863
#define ETHERTYPE_PPPOES 0x8864
#define ETHERTYPE_MAX 0xffff

typedef uchar_t ether_addr_t[ETHERADDRL];

struct ether_addr {
	ether_addr_t ether_addr_octet;
};

struct ether_header {
	struct ether_addr ether_dhost;
	struct ether_addr ether_shost;
	ushort_t ether_type;
};

#define ether_cmp(a, b) __builtin_memcmp(a, b, ETHERADDRL)
#define ether_copy(from, to) __builtin_memmove(to, from, ETHERADDRL)

#endif
