/* The kinds of open. */
#ifndef PUTNEXT_SYS_OPEN_H
#define PUTNEXT_SYS_OPEN_H

#define OTYP_BLK 0
#define OTYP_MNT 1
#define OTYP_CHR 2
#define OTYP_SWP 3
#define OTYP_LYR 4

#endif
