/* The commands of pseudo-terminals. */
#ifndef PUTNEXT_SYS_PTMS_H
#define PUTNEXT_SYS_PTMS_H

#define ISPTM ('P' << 8 | 1)
#define UNLKPT ('P' << 8 | 2)
#define PTSSTTY ('P' << 8 | 3)
#define ZONEPT ('P' << 8 | 4)
#define OWNERPT ('P' << 8 | 5)

#endif
