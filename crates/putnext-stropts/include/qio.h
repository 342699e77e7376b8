/* Plan 9's queues, for a program. */
#define PUTNEXT_PROGRAM
#include <putnext/qio.h>
