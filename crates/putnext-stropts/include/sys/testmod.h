/* The commands of the module testmod. */
#ifndef PUTNEXT_SYS_TESTMOD_H
#define PUTNEXT_SYS_TESTMOD_H

#define TM_IOC ('V' << 8)

/* These send a message up. The argument is its errno or signal. */
#define TM_IOC_HANGUP (TM_IOC | 1)
#define TM_IOC_RDERR (TM_IOC | 2)
#define TM_IOC_WRERR (TM_IOC | 3)
#define TM_IOC_RWERR (TM_IOC | 4)
#define TM_IOC_PSIGNAL (TM_IOC | 5)
#define TM_IOC_NSIGNAL (TM_IOC | 6)

/* Gives back its I_STR data, filled with 0xa5. */
#define TM_IOC_IOCTL (TM_IOC | 7)

/* These move 64 bytes at the argument. Those copied out are 0xa5. */
#define TM_IOC_COPYIN (TM_IOC | 8)
#define TM_IOC_COPYOUT (TM_IOC | 9)
#define TM_IOC_COPYIO (TM_IOC | 10)

#endif
