/* The command of the driver loop. */
#ifndef PUTNEXT_SYS_LOOP_H
#define PUTNEXT_SYS_LOOP_H

/* Joins this open to another, named by its minor or, under I_STR, by that int or a dev_t. */
#define LOOP_SET ('l' << 8 | 1)

#endif
