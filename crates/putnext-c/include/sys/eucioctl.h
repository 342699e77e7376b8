/* Telling a line discipline the widths of characters. */
#ifndef PUTNEXT_SYS_EUCIOCTL_H
#define PUTNEXT_SYS_EUCIOCTL_H

#define EUC_IOC (('E' | 128) << 8)
#define EUC_WSET (EUC_IOC | 1)
#define EUC_WGET (EUC_IOC | 2)
#define EUC_MSAVE (EUC_IOC | 3)
#define EUC_MREST (EUC_IOC | 4)
#define EUC_IXLOFF (EUC_IOC | 5)
#define EUC_IXLON (EUC_IOC | 6)
#define EUC_OXLOFF (EUC_IOC | 7)
#define EUC_OXLON (EUC_IOC | 8)

typedef struct eucioc {
	unsigned char eucw[4];
	unsigned char scrw[4];
} eucioc_t;

#endif
