/* Telling a line discipline the code set. */
#ifndef PUTNEXT_SYS_CSIIOCTL_H
#define PUTNEXT_SYS_CSIIOCTL_H

#define CSI_IOC (('C' | 128) << 8)
#define CSDATA_SET (CSI_IOC | 1)
#define CSDATA_GET (CSI_IOC | 2)

#endif
