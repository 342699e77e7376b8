/* Making ioctl commands that carry a size and a direction. */
#ifndef PUTNEXT_SYS_IOCCOM_H
#define PUTNEXT_SYS_IOCCOM_H

#define IOCPARM_MASK 0xff
#define IOC_VOID 0x20000000
#define IOC_OUT 0x40000000
#define IOC_IN 0x80000000
#define IOC_INOUT (IOC_IN | IOC_OUT)

#define PUTNEXT_IOC(way, group, n, size) ((int)((way) | ((size) & IOCPARM_MASK) << 16 | (group) << 8 | (n)))
#define _IO(group, n) PUTNEXT_IOC(IOC_VOID, group, n, 0)
#define _IOR(group, n, type) PUTNEXT_IOC(IOC_OUT, group, n, sizeof (type))
#define _IOW(group, n, type) PUTNEXT_IOC(IOC_IN, group, n, sizeof (type))
#define _IOWR(group, n, type) PUTNEXT_IOC(IOC_INOUT, group, n, sizeof (type))
#define _IORN(group, n, size) PUTNEXT_IOC(IOC_OUT, group, n, size)
#define _IOWN(group, n, size) PUTNEXT_IOC(IOC_IN, group, n, size)
#define _IOWRN(group, n, size) PUTNEXT_IOC(IOC_INOUT, group, n, size)

#endif
