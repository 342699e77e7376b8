/* Device numbers: the major in the high half, the minor in the low. */
#ifndef PUTNEXT_SYS_MKDEV_H
#define PUTNEXT_SYS_MKDEV_H

#include <sys/param.h>

#define NBITSMINOR 32
#define MAXMIN 0xffffffffUL
#define MAXMAJ 0xffffffffUL
#define MAXMIN32 0x3ffffUL
#define L_MAXMIN32 MAXMIN32

PUTNEXT_INLINE major_t getmajor(dev_t dev) { return ((major_t)(dev >> NBITSMINOR)); }
PUTNEXT_INLINE minor_t getminor(dev_t dev) { return ((minor_t)dev); }
PUTNEXT_INLINE major_t getemajor(dev_t dev) { return (getmajor(dev)); }
PUTNEXT_INLINE minor_t geteminor(dev_t dev) { return (getminor(dev)); }

PUTNEXT_INLINE dev_t
makedevice(major_t high, minor_t low)
{
	return ((dev_t)high << NBITSMINOR | low);
}

#endif
