/* The commands of the driver mux. */
#ifndef PUTNEXT_SYS_MUX_H
#define PUTNEXT_SYS_MUX_H

/* Binds this upper stream to the link whose index is the argument, or I_STR's int. */
#define MUX_UP 1
/* Undoes that, so that it echoes again. */
#define MUX_DOWN 2

#endif
